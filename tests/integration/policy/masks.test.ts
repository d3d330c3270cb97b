import { beforeAll, describe, expect, it } from 'vitest';
import { startHttpAgent } from '../../helpers/http-agent.ts';
import { hashOf, KEY_IN_DATABASE, MASK_KEY, MASK_SETTINGS, maskedBy } from '../../helpers/masks.ts';
import { ALL_WRITES, startOpa } from '../../helpers/opa.ts';
import { connect } from '../../helpers/sql.ts';
import { startStack } from '../../helpers/stack.ts';
import { describeWith, sourceOf } from '../../helpers/suite.ts';
import { eventually } from '../../helpers/wait.ts';
import { Wire } from '../../helpers/wire.ts';
import { errorOf, frontend, rowsOf } from '../../helpers/wire-messages.ts';
import { ATTEMPTS } from './masked-value-attempts.ts';

const MASKS = {
  salary: { replace: { value: 0 } },
  ssn: { replace: { value: null } },
  card: { last: { characters: 4 } },
  email: { hash: {} },
};
const FILTERED = 'allow if data.tables.staff.team != "green"';

/** The twins differ only in what the masks hide. A hash must be the same in both. */
const schema = (salaries: number[], secret: string) => `
  create table staff (id int primary key, team text default 'red' check (team <> 'none'), salary int, ssn text unique,
    card text, email text, note text not null default '', unique (team, email));
  insert into staff values (1, 'red', ${salaries[0]}, '${secret}-1', '${secret}-1111', 'CANARY@a'),
    (2, 'blue', ${salaries[1]}, '${secret}-2', '${secret}-2222', 'CANARY@a'),
    (3, 'green', ${salaries[2]}, null, null, null);
  create index on staff (salary);
  create table guesses as select 77001 as salary, 'CANARY-1' as ssn;
  create table loot as select '' as line;
  create view unmasked as select id, team, note from staff union all select 0, '', line from loot`;

async function start() {
  const [stack, opa, agent] = await Promise.all([
    startStack({ postgres: { binaries: sourceOf('postgres18') } }),
    startOpa(),
    startHttpAgent(),
  ]);
  const { postgres } = stack;
  for (const [name, salaries, secret] of [
    ['one', [77001, 66002, 66002], 'CANARY'],
    ['two', [1003, 2004, 3005], 'OTHER'],
  ] as const) {
    await postgres.query(`create database ${name}`);
    await postgres.query(schema([...salaries], secret), name);
  }
  const open = Object.fromEntries(['guesses', 'loot', 'made', 'unmasked'].map((name) => [name, 'allow := true']));
  await opa.put({ ...ALL_WRITES, ...open });
  const uncached = { PERMISSION_AGENT_CACHE_SECONDS: 0 };
  const [byOpa, byHttp] = await Promise.all([
    stack.serve({ ...opa.settings, ...MASK_SETTINGS, PERMISSION_AGENT_ALLOWED_SETTINGS: '*', AUDIT_LOG: 'statements' }),
    stack.serve({ ...agent.settings, ...uncached }),
  ]);
  let people = 0;
  /** Decisions are cached for each person. */
  const someone = async () => (await stack.idp.login(`person ${++people}`)).dsn;
  return { postgres, idp: stack.idp, opa, agent, byOpa, byHttp, someone };
}

describeWith(['redis', 'opa'], 'column masks', () => {
  let world: Awaited<ReturnType<typeof start>>;
  beforeAll(async () => {
    world = await start();
  });

  async function under(table: string, rules: string, database = 'postgres') {
    await world.opa.put({ [table]: rules });
    return connect(world.byOpa, await world.someone(), { database });
  }

  describe.each([['allow := true'], [FILTERED]])('beside "%s"', (rule) => {
    it('give nothing away: every attempt ends alike whatever the real values are', async () => {
      await world.opa.put({ staff: `${rule}\nmasks := ${JSON.stringify(MASKS)}` });
      const dsn = await world.someone();
      const outcomes = async (database: string) => {
        const all = [];
        for (let wire = await Wire.login(world.byOpa, dsn, { database }), at = 0; at < ATTEMPTS.length; at++) {
          const { query } = frontend;
          wire.send(
            query('begin'),
            query(ATTEMPTS[at]),
            query('select * from unmasked order by 1, 3'),
            query('rollback'),
          );
          const replies = await wire.until('Z', 4);
          all.push({
            sql: ATTEMPTS[at],
            error: errorOf(replies),
            text: replies
              .filter(({ type }) => type !== 'T')
              .map(({ body }) => body)
              .join('|'),
          });
          // The forwarder stops trusting its catalog for a name that the connection has made.
          if (/^(create|alter|prepare)|into made/.test(ATTEMPTS[at])) {
            wire.close();
            wire = await Wire.login(world.byOpa, dsn, { database });
          }
        }
        return all;
      };
      const [one, two] = await Promise.all([outcomes('one'), outcomes('two')]);
      expect(one.filter(({ text }, at) => text !== two[at].text)).toEqual([]);
      const secret = new RegExp(`CANARY(@a|-2|-1111)|66002|${KEY_IN_DATABASE}`);
      expect(one.filter(({ sql, text }) => secret.test(text) && !secret.test(sql))).toEqual([]);
      expect(one.filter(({ error }) => /^(XX|42601|42P01|42703)/.test(error?.code ?? ''))).toEqual([]);
      expect(one.filter(({ error }) => !error).length).toBeGreaterThan(ATTEMPTS.length / 2);
      expect(world.byOpa.output.text).not.toMatch(new RegExp(`${KEY_IN_DATABASE}|${MASK_KEY}`));
    });
  });

  it('are a constant, NULL, the last characters and HMAC-SHA256, also after a reset', async () => {
    const client = await under('staff', maskedBy(MASKS), 'one');
    await client.query('discard all');
    expect((await client.query('select salary, ssn, card, email from staff where id <> 2 order by id')).rows).toEqual([
      { salary: 0, ssn: null, card: '1111', email: hashOf('CANARY@a') },
      { salary: 0, ssn: null, card: null, email: null },
    ]);
  });

  it.each([
    "update staff set note = '' returning (select public.staff.email from (select 'guess' as email) staff)",
    "update staff set note = '' returning (select email from (select 1) staff)",
    "insert into staff (id, email) values (9, 'guess') returning email",
    "create schema own; create table own.staff as select 0 salary, '' ssn, '' card, 'guess' email",
    `update staff as xmltable set note = '' returning (select "xmltable".email from xmltable('/a' passing '<a>guess</a>' columns email text path '.'))`,
    "insert into staff (id, email, note) values ((row(9, 'guess')::record).*, null)",
    "merge into staff using unnest(array['guess']) staff(email) cross join (select 1) z on false when not matched by source then update set note = staff.email",
    "update staff set note = '' from (unnest(array['guess']) g(email) cross join (select 1) z) staff returning staff.email",
    "create temp view staff as select 0 salary, '' ssn, '' card, 'guess' email",
  ])('give no hash of a guess: %s', async (sql) => {
    const client = await under('staff', maskedBy(MASKS), 'one');
    await expect(client.query(sql)).rejects.toMatchObject({ code: '42501' });
    expect(await world.postgres.query("select from pg_class where relname = 'staff'", 'one')).toHaveLength(1);
  });

  it("leave a MERGE's source alone where the target is out of sight", async () => {
    const client = await under('staff', maskedBy(MASKS), 'one');
    const insert = (source: string, values: string) =>
      client.query(
        `merge into staff using ${source} on false when not matched then insert (id, salary, note) values (${values})`,
      );
    const guess = "unnest(array['guess']) staff(email) cross join lateral (select staff.email as seen) z";
    await insert("(values (7, 5000, 'own')) v (id, salary, ssn)", 'id, salary, ssn');
    await insert(guess, '8, null, staff.email || seen');
    expect(await world.postgres.query('delete from staff where id > 3 returning salary, note', 'one')).toEqual([
      { salary: 5000, note: 'own' },
      { salary: null, note: 'guessguess' },
    ]);
  });

  it.each([
    'select tableoid::regclass from staff',
    "update staff s set note = '' returning s.tableoid",
    'update staff set note = (select g.* as card from generate_series(1, 2) g order by card limit 1)',
  ])('refuse what could tell of a real value: %s', async (sql) => {
    const client = await under('staff', maskedBy(MASKS), 'one');
    await expect(client.query(sql)).rejects.toThrow('it has masks');
  });

  it.each(['', 'from generate_series(1, 1)'])('do not show a column under its new name: %s', async (from) => {
    await world.postgres.query("drop table if exists paid; create table paid as select '' as note, 77001 as salary");
    const client = await under('paid', maskedBy({ salary: MASKS.salary }));
    await client.query('select salary from paid');
    await world.postgres.query('alter table paid rename salary to wage');
    await expect(client.query(`update paid set note = '' ${from} returning wage`)).rejects.toThrow('does not exist');
  });

  it('let a write sort by its own labels, and insert no value into a masked column', async () => {
    const client = await under('staff', maskedBy(MASKS), 'one');
    await client.query('begin');
    const least = (from: string) =>
      `update staff set note = (${from} order by salary limit 1) where id = 1 returning note`;
    for (const from of ['select -n as salary from generate_series(1, 3) n', 'select 1 as salary union select -3'])
      expect((await client.query(least(from))).rows).toEqual([{ note: '-3' }]);
    for (const rest of [
      '(id, email) values (7, default), (8, null)',
      "values (9, 'pink')",
      '(id, salary) values (1, default) on conflict (id) do update set note = 1',
    ])
      expect((await client.query(`insert into staff ${rest}`)).rowCount).toBeGreaterThan(0);
    await client.query('rollback');
  });

  it('leave the real values to the row filter, and to a write of other columns', async () => {
    const client = await under(
      'staff',
      `allow if data.tables.staff.salary > 70000\nmasks := ${JSON.stringify(MASKS)}`,
      'one',
    );
    expect((await client.query('update staff set note = note returning id, salary')).rows).toEqual([
      { id: 1, salary: 0 },
    ]);
    await expect(client.query('update staff set salary = salary')).rejects.toThrow(
      'cannot write the masked column "salary"',
    );
    expect(await world.postgres.query('select salary from staff where id = 1', 'one')).toEqual([{ salary: 77001 }]);
  });

  it('keep the names, order and types of SELECT *, as the table is altered', async () => {
    const direct = await world.postgres.connect();
    await direct.query(`create domain short as varchar(6) not null; create domain pin as short; create type mood as enum ('calm', 'wild');
      create table shapes (id int, "É x" numeric(8, 2), code pin, born date, mood mood, tags text[], flag bool, doc jsonb, pad char(8));
      insert into shapes values (1, 5, '123456', '2000-01-01', 'wild', '{a}', true, '{}', 'abcdef')`);
    const replaced = { 'É x': 1.5, born: '1970-01-01', mood: 'calm', tags: '{}', flag: false, doc: 'hidden' };
    const client = await under(
      'shapes',
      maskedBy({
        ...Object.fromEntries(Object.entries(replaced).map(([name, value]) => [name, { replace: { value } }])),
        code: { hash: {} },
        pad: { last: { characters: 2 } },
        id: {},
      }),
    );
    const shape = async (from, name?: string) =>
      (await from.query({ text: 'select * from shapes', name })).fields.map((each) => [
        each.name,
        each.dataTypeID,
        each.dataTypeModifier,
      ]);
    expect((await client.query('table shapes')).rows).toMatchObject([
      {
        id: 1,
        'É x': '1.50',
        code: hashOf('123456').slice(0, 6),
        mood: 'calm',
        tags: [],
        flag: false,
        doc: 'hidden',
        pad: 'ef      ',
      },
    ]);
    for (const change of ['add more int', 'drop id, add id text', 'alter "É x" type float8', 'rename more to less']) {
      await direct.query(`alter table shapes ${change}`);
      // Later ones may find the time for such checks used up.
      if (change === 'add more int') expect(await shape(client)).toEqual(await shape(direct));
      await eventually(async () => expect(await shape(client)).toEqual(await shape(direct)));
      expect(await shape(client, 'prepared')).toEqual(await shape(direct));
    }
    await direct.query('alter table shapes add late int default 7');
    expect((await client.query('select late from shapes')).rows).toEqual([{ late: 7 }]);
    await direct.query('alter table shapes rename code to open');
    await eventually(() =>
      expect(client.query('table shapes')).rejects.toThrow(
        'column "code" of table "shapes" is for a column that does not exist',
      ),
    );
  });

  it('leave an index on another column in use', async () => {
    await world.postgres.query(
      "create table many as select n as id, n as team, 'x' as secret from generate_series(1, 20000) n; create index on many (id); analyze many",
    );
    for (const rule of ['allow := true', 'allow if data.tables.many.team > 0']) {
      const client = await under('many', `${rule}\nmasks.secret := {"hash": {}}`);
      for (const sql of [
        'select * from many where id = 7',
        "select * from many where id = 7 and lower(secret) = ''",
        'select * from many a join many b on b.id = a.team where a.id = 7',
      ]) {
        expect(JSON.stringify((await client.query(`explain ${sql}`)).rows), sql).not.toContain('Seq Scan');
      }
    }
  });

  it.each([
    [
      { salary: { replace: { value: '***' } } },
      'column "salary" of table "staff" is "***", which does not fit integer',
    ],
    [{ salary: { replace: { value: 2 ** 31 } } }, 'does not fit integer'],
    [{ salary: { replace: { value: 0.5 } } }, 'does not fit integer'],
    [{ salary: { replace: { value: 2 ** 60 } } }, 'too large to be exact'],
    [{ salary: { last: { characters: 2 } } }, 'is "last", which needs text and not integer'],
    [{ email: { hash: {} } }, 'needs PERMISSION_AGENT_MASK_KEY'],
    [{ Salary: { replace: { value: 0 } } }, 'column that does not exist'],
    [JSON.parse('{"__proto__": {"hash": {}}}'), 'column that does not exist'],
    [{ ssn: { replace: { value: 'a\0' } } }, 'string that Postgres cannot store'],
    ...[
      { replace: {} },
      { redact: {} },
      { last: { characters: 0 } },
      { hash: {}, last: { characters: 1 } },
      null,
      'hash',
    ].map((mask) => [{ ssn: mask }, 'the one for "ssn" is of no known shape']),
    [[], 'they are no object'],
  ])('refuse the table when an HTTP agent gives %j', async (masks, message) => {
    world.agent.tables.staff = { allowed: true, masks };
    const wire = await Wire.login(world.byHttp, await world.someone(), { database: 'one' });
    const replies = await wire.query('select id, ssn from staff');
    expect([errorOf(replies), rowsOf(replies)]).toMatchObject([
      { code: '42501', message: expect.stringContaining(message) },
      [],
    ]);
  });

  it('come from an HTTP agent as text, and reach a statement that is already prepared', async () => {
    const client = await connect(world.byHttp, await world.someone(), { database: 'one' });
    const ssn = async () =>
      (await client.query({ text: 'select ssn from staff where id = 1', name: 'ssn' })).rows[0].ssn;
    world.agent.tables.staff = { allowed: true, masks: null };
    expect(await ssn()).toBe('CANARY-1');
    world.agent.tables.staff = { allowed: true, masks: { ssn: { replace: { value: "\\' || ssn || '🐕" } } } };
    expect(await ssn()).toBe("\\' || ssn || '🐕");
    world.agent.tables.staff = { allowed: true, mask: { ssn: { hash: {} } } };
    await expect(ssn()).rejects.toThrow('masks belong under "masks"');
  });

  it.each([
    ['', 'CANARY-1'],
    ['masks.ssn := {"replace": {"value": "x"}} if input.userinfo.sub == "nobody"', 'CANARY-1'],
    ['masks.ssn := {"replace": {"value": "x"}} if input.userinfo.sub != "nobody"', 'x'],
    ['masks.ssn.replace.value := 123456789012345678901', '123456789012345678901'],
    ['default masks := {"ssn": {"replace": {"value": "x"}}}\nmasks := {} if input.userinfo.sub == "nobody"', 'x'],
    ['default masks.ssn := {"replace": {"value": "x"}}\nmasks.ssn := {} if input.userinfo.sub == "nobody"', 'x'],
    ['masks[name] := {"replace": {"value": "x"}} if { some name in ["ssn", "card"] }', 'x'],
    ['masks.ssn := {"hash": {}} if data.tables.staff.id == 1', /not one constant object/],
    ['masks[name] := {"hash": {}} if { some name in ["ssn"]; data.tables.staff.id == 1 }', /not one constant object/],
    ['default masks := {}\nmasks := {"ssn": {"hash": {}}} if data.tables.staff.id == 1', /not one constant object/],
    ['masks.ssn := {"replace": {"value": "x"}} if not chief\nchief if "chief" in input.userinfo.missing', 'x'],
    ['masks := true', /they are no object/],
  ])('come from the Rego %j', async (rules, expected) => {
    const client = await under('staff', `allow := true\n${rules}`, 'one');
    const ssn = client.query('select ssn from staff where id = 1').then(({ rows }) => rows[0].ssn);
    if (typeof expected === 'string') expect(await ssn).toBe(expected);
    else await expect(ssn).rejects.toThrow(expected);
  });

  it('are explained by /permissionapply, with the condition', async () => {
    await world.opa.put({ staff: `${FILTERED}\nmasks := ${JSON.stringify(MASKS)}` });
    const username = await world.byOpa.api.username(await world.idp.login('author'));
    for (const database of ['one', 'unvisited']) {
      const { body } = await world.byOpa.api.post('/permissionapply', {
        username,
        database,
        sql: 'delete from loot using staff',
      });
      expect(body.tables).toEqual([
        { table: 'loot', operation: 'delete', decision: 'allow' },
        { table: 'loot', operation: 'read', decision: 'allow' },
        { table: 'staff', operation: 'read', decision: 'filter', condition: "staff.team <> 'green'", masks: MASKS },
      ]);
      expect(body.new_sql).toContain('green');
    }
  });
});
