import { beforeAll, describe, expect, it } from 'vitest';
import { HANG_UP, startHttpAgent, where } from '../../helpers/http-agent.ts';
import { connectMysql, IS_MYSQL, startMariadbStack } from '../../helpers/mariadb.ts';
import { startOpa } from '../../helpers/opa.ts';
import { describeWith } from '../../helpers/suite.ts';

const WORDS = [
  'alice',
  'ALICE',
  'alice ',
  'alicé',
  '',
  ' ',
  "o'brien",
  'a\\',
  'a\0b',
  '%',
  'Żółć 🐕',
  "\\' OR true -- ",
];

async function start() {
  const [stack, opa, agent] = await Promise.all([
    startMariadbStack({ mariadb: { args: ['--lower-case-table-names=1'] } }),
    startOpa(),
    startHttpAgent(),
  ]);
  const admin = await stack.mariadb.connect();
  await admin.query(`
    create table pets (id int primary key, owner varchar(20), home int);
    insert into pets values (1, 'alice', 10), (2, 'bob', 10), (3, 'bob', 20);
    create table homes (id int, city text); insert into homes values (10, 'Oslo'), (10, 'Oslo'), (20, 'Rome');
    create table scratch (id int);
    create table words (id int primary key, word varchar(30), list text, bytes blob, flag bit, key (word));
    create function twice(n int) returns int return 2 * n;
    create function thrice(n int) returns int return 3 * n`);
  await admin.query('insert into words values ?', [
    WORDS.map((word, id) => [id, word, JSON.stringify([word]), Buffer.of(id, 0xff), 0]),
  ]);
  const uncached = { PERMISSION_AGENT_CACHE_SECONDS: 0 };
  const [byOpa, byHttp] = await Promise.all([
    stack.serve({
      ...opa.settings,
      ...uncached,
      PERMISSION_AGENT_ALLOWED_FUNCTIONS: 'app.twice',
      PERMISSION_AGENT_ALLOW_CATALOG: true,
    }),
    stack.serve({ ...agent.settings, ...uncached, PERMISSION_AGENT_ALLOW_CATALOG: false }),
  ]);
  stack.idp.setClaims('alice', { sub: 'alice', words: WORDS });
  const username = await byOpa.api.username(await stack.idp.login('alice'));
  const [underOpa, underHttp] = await Promise.all([byOpa, byHttp].map((each) => connectMysql(each, username)));
  return { admin, opa, agent, underOpa, underHttp };
}

const idsOf = async (answer: Promise<unknown[]>) => ((await answer)[0] as { id: number }[]).map(({ id }) => id).sort();

describeWith(['mariadb', 'opa', 'redis'], 'policies on a MariaDB that ignores the case of names', () => {
  let admin: World['admin'], opa: World['opa'], agent: World['agent'];
  let underOpa: World['underOpa'], underHttp: World['underHttp'];
  type World = Awaited<ReturnType<typeof start>>;
  beforeAll(async () => {
    ({ admin, opa, agent, underOpa, underHttp } = await start());
  });

  describe("OPA's conditions", () => {
    const allow = (rule: string) => opa.put({ words: `allow if { ${rule.replaceAll('W.', 'data.tables.words.')} }` });
    const idsWhere = (test: (word: string) => boolean) => WORDS.flatMap((word, id) => (test(word) ? [id] : [])).sort();

    it.each(WORDS.map((word, at) => [word, `input.userinfo.words[${at}]`]))('take %j exactly', async (claim, input) => {
      for (const [rule, test] of [
        [`W.word == ${input}`, (word: string) => word === claim],
        [`W.word != ${input}`, (word: string) => word !== claim],
        [`startswith(W.word, ${input})`, (word: string) => word.startsWith(claim)],
        [`contains(W.word, ${input})`, (word: string) => word.includes(claim)],
        [`${input} in W.list`, (word: string) => word === claim],
      ] as const) {
        await allow(rule);
        expect(await idsOf(underOpa.query('select id from words')), rule).toEqual(idsWhere(test));
        expect((await underOpa.query('show warnings'))[0], rule).toEqual([]);
      }
    });

    it("are not loosened by the client's own comparison", async () => {
      await allow('W.word == "alice"');
      expect(await idsOf(underOpa.query("select id from words where word = 'ALICE'"))).toEqual([0]);
    });

    it('do not warn of the bytes in a hidden row', async () => {
      await allow('contains(W.bytes, "x")');
      expect(await idsOf(underOpa.query('select id from words'))).toEqual([]);
      expect((await underOpa.query('show warnings'))[0]).toEqual([]);
    });

    it.each(['W.id == "alice"', 'W.word == 0', 'W.flag == "alice"'])('cannot be %s', async (rule) => {
      await allow(rule);
      await expect(underOpa.query('select id from words')).rejects.toThrow('another type');
    });
  });

  describe("the HTTP agent's filters", () => {
    const inRome = {
      allowed: true,
      filters: {
        whereFilters: ["city = 'Rome'"],
        joinFilters: [{ tableName: 'homes', conditions: 'homes.id = pets.home' }],
      },
    };

    it.each([
      [where("pets.owner = 'bob'", 'id = 1 or id = 2'), [2]],
      [where('app.pets.id = 3 -- a comment'), [3]],
      [where("PETS.owner = 'alice'"), [1]],
      [where("home in (select id from homes where city = 'Oslo')"), [1, 2]],
      [inRome, [3]],
    ])('apply %j to any spelling of the table', async (answer, expected) => {
      agent.tables.pets = answer;
      for (const from of ['pets', 'PETS', 'APP.Pets p', 'pets `Odd one`', '(select * from pEts) d'])
        expect(await idsOf(underHttp.query(`select id from ${from}`)), from).toEqual(expected);
    });

    it.each(['true) or (true', 'true /*', 'id = ?', 'true; select 1'])('cannot be %j', async (filter) => {
      agent.tables.pets = where(filter, 'false');
      await expect(underHttp.query('select id from pets')).rejects.toThrow('the filter for table');
    });

    it.each([
      ["owner = 'bob' and home > 10", 1],
      ['convert(home, signed) = 20 and timestampdiff(day, current_date, current_date + interval 1 day) = 1', 1],
      ["trim(leading 'b' from owner) = 'ob' and case home when 20 then true end", 1],
      [
        "exists (select distinct * from homes h, scratch s right join homes on true where h.city = 'Rome' and h.id = home)",
        1,
      ],
      ["home = (select id k from homes where city = 'Rome' having k > 1 order by k desc limit 1)", 1],
      ["home div 10 = 2 and now() < now() + interval home day and position('o' in owner) = 2", 1],
      ['home = 20 and exists (select distinctrow * from homes for update)', 1],
      ['home = 20 and exists (select straight_join * from homes window w as (), unused as (w))', 1],
      ...(IS_MYSQL ? [["home = 20 and json_value('{}', '$.a' null on empty error on error) is null", 1]] : []),
      ...[
        'area = 20',
        'pets.area = 20',
        'z.area = 20',
        'other.pets.home = 20',
        'exists (select 1 from APP.HOMES z where z.area = 20)',
        'home in (select id from homes group by id having area = 20)',
        'abs(area) in (20)',
        'area div 1 = 20',
        '41 mod area = 1',
        'area sounds like 20',
        'now() < now() + interval area day',
        "position('2' in area) > 0",
        'exists (select 1 from homes where id = area)',
        'exists (select 1 from homes z where z.id = z.area)',
        'exists (select 1 from homes where id = area limit 1)',
        'exists (select 1 from homes join scratch on 20 = area where true)',
      ].map((filter) => [filter, 1142]),
    ])('take no bare name of %j from the client', async (filter, outcome) => {
      agent.allowWrites();
      agent.tables.pets = where(filter);
      const offer = "(select 20 area, 20 home, 'bob' owner) z";
      for (const sql of [
        `update pets p, ${offer} set p.id = p.id`,
        `select (select count(*) from pets) n from ${offer}`,
        `select (select count(*) from pets) n from (select 20 area, 20 home) pets`,
      ]) {
        const answer = underHttp.query(sql).then(([result]) => result.affectedRows ?? result[0].n);
        expect(await answer.catch(({ errno }) => errno), sql).toBe(outcome);
      }
    });

    it('tell their table from one of the same name in another database', async () => {
      await admin.query('create database archive; create table archive.pets select 3 as id');
      agent.tables.pets = where('exists (select 1 from archive.pets where archive.pets.id = app.pets.id)');
      for (const from of ['pets', 'APP.Pets', '(select * from pets) pets'])
        expect(await idsOf(underHttp.query(`select id from ${from}`)), from).toEqual([3]);
    });

    it("are not captured by the client's aliases", async () => {
      agent.allowWrites();
      agent.tables.pets = inRome;
      await expect(underHttp.query('select * from pets HOMES')).rejects.toThrow('choose no alias');
      for (const filter of ["app.pets.owner = 'alice'", "PETS.owner = 'alice'"]) {
        agent.tables.pets = where(filter);
        await underHttp.query('update pets p, pets set p.home = 0, pets.home = 10 where p.id = 3 and pets.id = 1');
        expect(await idsOf(admin.query('select id from pets where home = 0'))).toEqual([]);
      }
    });
  });

  it.each([
    ['insert into scratch values (1)', 'insert', 'update'],
    ['update scratch set id = 2', 'update', 'update'],
    ['replace into scratch values (1)', 'delete', 'delete'],
    [`alter table scratch ${IS_MYSQL ? '' : 'nowait '}add x int`, 'alter', 'update'],
    ['delete from scratch', 'delete', 'delete'],
    ['truncate scratch', 'delete', 'delete'],
    ['create table more (id int)', 'create', 'create'],
    ['drop table scratch', 'drop', 'delete'],
  ])('%s needs the %s permission', async (sql, action, operation) => {
    const state = async () => (await admin.query('checksum table scratch, more; show tables'))[0];
    const before = await state();
    agent.tables.scratch = { allowed: true };
    agent.allowWrites();
    agent.operations[operation] = { allowed: false };
    await expect(underHttp.query(sql)).rejects.toThrow(`the ${action} permission`);
    expect(await state()).toEqual(before);
    agent.allowWrites();
    await underHttp.query(sql);
  });

  it('lets ON DUPLICATE KEY UPDATE change a visible row in full', async () => {
    agent.allowWrites();
    agent.tables.pets = where("owner = 'alice'");
    await underHttp.query('begin');
    await underHttp.execute(
      "insert into pets values (1, 'carol', 5) on duplicate key update owner = values(owner), home = home + ?, id = id",
      [1],
    );
    agent.tables.pets = where("owner = 'carol'");
    expect((await underHttp.query('select * from pets'))[0]).toEqual([{ id: 1, owner: 'carol', home: 11 }]);
    await underHttp.query('rollback');
  });

  it("does not let latin1 turn a filter's table into another", async () => {
    await admin.query('create table `é` select 1 id; create table `Ã©` select 2 id');
    agent.tables.pets = where('id in (select id from `é`)');
    const run = () => idsOf(underHttp.execute('select id from pets'));
    expect(await run()).toEqual([1]);
    await underHttp.query('set names latin1');
    await expect(run()).rejects.toThrow('outside ASCII');
    await underHttp.query('set names utf8mb4');
    expect(await run()).toEqual([1]);
  });

  it('calls only the stored functions that are listed', async () => {
    expect(await idsOf(underOpa.query('select twice(1) + APP.twice(2) id'))).toEqual([6]);
    await expect(underOpa.query('select thrice(1)')).rejects.toThrow('is not allowed');
    await expect(underHttp.query('select twice(1)')).rejects.toThrow('is not allowed');
  });

  it('shows structure only where the catalog is allowed, and never what holds values', async () => {
    for (const sql of ['show tables', 'describe homes', 'select 1 from information_schema.columns limit 1']) {
      expect((await underOpa.query(sql))[0]).not.toEqual([]);
      await expect(underHttp.query(sql)).rejects.toThrow('permission denied');
    }
    for (const table of ['information_schema.processlist', 'mysql.column_stats', 'MYSQL.global_priv'])
      await expect(underOpa.query(`select * from ${table}`)).rejects.toThrow('permission denied');
  });

  it('holds a prepared statement to the policy of the moment', async () => {
    const run = () => idsOf(underHttp.execute('select id from pets where id > ?', [0]));
    for (const [answer, expected] of [
      [{ allowed: true }, [1, 2, 3]],
      [where("owner = 'bob'"), [2, 3]],
      [{ allowed: false }, /permission denied/],
      [HANG_UP, /agent/],
      [where('id = 1'), [1]],
    ] as const) {
      agent.tables.pets = answer;
      if (expected instanceof RegExp) await expect(run()).rejects.toThrow(expected);
      else expect(await run()).toEqual(expected);
    }
  });

  it('does not run an earlier statement in place of a refused one', async () => {
    const latest = await underHttp.prepare('select 7 id');
    Object.assign(latest.statement, { id: 0xff_ff_ff_ff });
    expect(await idsOf(latest.execute([]))).toEqual([7]);
    await expect(underHttp.prepare('select * from mysql.user')).rejects.toThrow('permission denied');
    await expect(latest.execute([])).rejects.toThrow('no prepared statement');
  });

  it('keeps the index for a parameter that fits its column, and the meaning for one that does not', async () => {
    agent.tables.pets = where("owner = 'bob'");
    const scanned = async () => (await admin.query("show global status like 'Select_scan'"))[0][0].Value;
    const run = (id: unknown) => idsOf(underHttp.execute('select id from pets where id = ?', [id]));
    await run(2);
    const [earlier, before] = [Number(await scanned()), Number(await scanned())];
    expect([await run(2), await run('3'), await run(1)]).toEqual([[2], [3], []]);
    expect(Number(await scanned()) - before, 'only SHOW itself scans').toBe(before - earlier);
    expect([await run('2x'), await run(3)]).toEqual([[2], [3]]);
  });

  it('tells apart values that only a collation takes as equal in a condition on another table', async () => {
    await admin.query(`create table docs (id int primary key, team varchar(20));
      insert into docs values (1, 'red'), (2, 'RED'), (3, 'red ');
      create table teams (name varchar(20), member varchar(20)); insert into teams values ('red', 'alice'), ('x', 'y')`);
    await opa.put({
      docs: 'allow if { data.tables.docs.team == data.tables.teams.name; data.tables.teams.member == input.userinfo.sub }',
    });
    expect(await idsOf(underOpa.query('select id from docs'))).toEqual([1]);
    await expect(underOpa.query("set optimizer_switch = 'subquery_cache=on'")).rejects.toThrow('filters rely on it');
    await underOpa.reset();
    expect(await idsOf(underOpa.query('select id from docs'))).toEqual([1]);
  });

  it("hides rows from an empty alias, and from an UPDATE's subquery on a view of its table", async () => {
    await admin.query(`create table memos (id int primary key, home int, body text); create view memo_ids as select id from memos;
      insert into memos values (1, 10, '1'), (2, 20, 'HIDDEN'); create table mine (home int); insert into mine values (10)`);
    await opa.put({ ddl_update: 'allow := true', memo_ids: 'allow := true' });
    const update =
      'update memos m set body = (select id from memo_ids x where x.id = cast(m.body as signed)) where id = 2';
    for (const rule of [
      'home == data.tables.mine.home',
      'home == 10',
      'id == data.tables.memo_ids.id; data.tables.memo_ids.id == 1',
    ]) {
      await opa.put({ memos: `allow if { data.tables.memos.${rule} }` });
      await expect(underOpa.query('select id from memos ``')).rejects.toThrow('an empty name');
      // MySQL lets no filter read a view of the target.
      if (IS_MYSQL && rule.includes('memo_ids'))
        await expect(underOpa.query(update)).rejects.toMatchObject({ errno: 1443 });
      else expect((await underOpa.query(update))[0]).toMatchObject({ affectedRows: 0, warningStatus: 0 });
    }
  });

  const many = (count: number, part: (at: number) => string, between: string) =>
    Array.from({ length: count }, (_, at) => part(at)).join(between);
  it.each([
    ['depth', `select ${'('.repeat(201)}1${')'.repeat(201)}`, 'nests over'],
    ['tables', `select 1 from ${many(1001, () => 'pets', ',')}`, 'over 1000 tables'],
    ['size', `select '${'x'.repeat(17_000_000)}'`, 'MAX_STATEMENT_BYTES'],
    ['joins of a CTE', `with c as (select 1) select 1 from ${many(10_000, () => 'c', ' join ')}`, 'too much work'],
    [
      'tables times conditions',
      `select 1 from ${many(200, () => 'pets', ',')} where ${many(999, () => 'id=1', ' and ')}`,
      'too much work',
    ],
    [
      'tables times assignments',
      `update ${many(200, () => 'pets', ',')} set ${many(9999, () => 'id=1', ',')}`,
      'too much work',
    ],
  ])('bounds %s', async (_name, sql, message) => {
    agent.tables.pets = where('true');
    agent.allowWrites();
    await expect(underHttp.query(sql)).rejects.toThrow(message);
  });

  it('refuses every table while the agent is down', async () => {
    await agent.stop();
    await expect(underHttp.query('select id from pets')).rejects.toThrow('agent');
    expect(await idsOf(underHttp.query('select 1 id'))).toEqual([1]);
  });
});
