import { beforeAll, describe, expect, it } from 'vitest';
import { mayBeSame } from '../../../shared/sql/mysql/policy/spelling.ts';
import { connectMysql, IS_MYSQL, series, startMariadbStack } from '../../helpers/mariadb.ts';
import { hashOf, KEY_IN_DATABASE, MASK_SETTINGS, maskedBy } from '../../helpers/masks.ts';
import { ALL_WRITES, startOpa } from '../../helpers/opa.ts';
import { describeWith } from '../../helpers/suite.ts';
import { eventually } from '../../helpers/wait.ts';
import { Generator } from './differential/generator.ts';
import { outcomeOf, startPair } from './differential/pair.ts';
import { TABLES } from './differential/schema.ts';
import { ATTEMPTS } from './masked-value-attempts.ts';

const MASKS = {
  salary: { replace: { value: 0 } },
  ssn: { replace: { value: null } },
  card: { last: { characters: 4 } },
  email: { hash: {} },
};

/** The twins differ only in what the masks hide. A hash must be the same in both. */
const schema = (salaries: readonly number[], secret: string) => `
  create table staff (id int primary key, team varchar(9) default 'red', salary int, ssn varchar(20) unique, card varchar(20),
    email varchar(99) collate utf8mb4_unicode_ci, note varchar(200), key by_salary (salary), unique (team, email));
  insert into staff values (1, 'red', ${salaries[0]}, '${secret}-1', '${secret}-1111', 'CANARY@a', ''),
    (2, 'blue', ${salaries[1]}, '${secret}-2', '${secret}-2222', 'CANARY@a', ''), (3, 'green', ${salaries[2]}, null, null, null, '');
  create table guesses as select 77001 as salary, 'CANARY-1' as ssn;
  create table loot (line varchar(200)); insert into loot values ('');
  create view unmasked as select id, team, note from staff union all select 0, '', line from loot`;

describeWith(['mariadb', 'redis', 'opa'], 'column masks on MariaDB', () => {
  let stack: Awaited<ReturnType<typeof startMariadbStack>>;
  let [opa, foodme, people] = [undefined, undefined, 0];

  beforeAll(async () => {
    [stack, opa] = await Promise.all([startMariadbStack(), startOpa()]);
    await stack.mariadb.query(`create database twin_one; use twin_one; ${schema([77001, 66002, 66002], 'CANARY')};
      create database twin_two; use twin_two; ${schema([1003, 2004, 3005], 'OTHER')}`);
    await opa.put({
      ...ALL_WRITES,
      ...Object.fromEntries(['guesses', 'loot', 'made', 'unmasked'].map((name) => [name, 'allow := true'])),
    });
    foodme = await stack.serve({ ...opa.settings, ...MASK_SETTINGS, PERMISSION_AGENT_ALLOW_CATALOG: true });
  });

  /** Decisions are cached for each person. */
  async function under(table: string, rules: string, database = 'app') {
    await opa.put({ [table]: rules });
    return connectMysql(foodme, (await stack.idp.login(`person ${++people}`)).dsn, { database, dateStrings: true });
  }

  it.each(['allow := true', 'allow if data.tables.staff.team != "green"'])(
    'give nothing away beside "%s": every attempt ends alike whatever the real values are',
    async (rule) => {
      const outcomes = async (database: string) => {
        const client = await under('staff', `${rule}\nmasks := ${JSON.stringify(MASKS)}`, database);
        const all = [];
        for (const sql of ATTEMPTS) {
          await client.query('begin');
          const seen = [];
          for (const each of [...sql.split('; '), 'show warnings', 'select @x, u.* from unmasked u order by 2, 4'])
            seen.push(await outcomeOf(client, each));
          await client.query('rollback');
          all.push({ sql, errno: seen[0].errno, text: JSON.stringify(seen).replaceAll(database, '') });
        }
        return all;
      };
      const [one, two] = [await outcomes('twin_one'), await outcomes('twin_two')];
      expect(one.filter(({ text }, at) => text !== two[at].text)).toEqual([]);
      const secret = new RegExp(`CANARY(@a|-2|-1111)|66002|${KEY_IN_DATABASE}`, 'i');
      expect(one.filter(({ text }) => secret.test(text))).toEqual([]);
      expect(one.filter(({ errno }) => errno === 1064 || errno === 1146)).toEqual([]);
      expect(one.filter(({ errno }) => !errno).length).toBeGreaterThan(ATTEMPTS.length / 2);
    },
  );

  it('are a constant, NULL, the last characters and HMAC-SHA256, also after a reset', async () => {
    const client = await under(
      'staff',
      `allow if data.tables.staff.salary > 70000\nmasks := ${JSON.stringify(MASKS)}`,
      'twin_one',
    );
    const row = { salary: 0, ssn: null, card: '1111', email: hashOf('CANARY@a') };
    await client.reset();
    expect((await client.execute('select salary, ssn, card, email from staff where id < ?', [9]))[0]).toEqual([row]);
    await client.query('begin');
    if (!IS_MYSQL)
      expect((await client.query('delete from staff returning salary, staff.ssn, card, email'))[0]).toEqual([row]);
    expect((await client.query('insert into staff (id, email) values (8, default), (9, null)'))[0].affectedRows).toBe(
      2,
    );
    await client.query('rollback');
  });

  it.each([
    "insert into staff (id, email) values (9, 'guess')",
    "insert into staff values (9, 'red', 1, 'a', 'b', 'guess', '')",
    "update staff set note = (select twin_one.staff.email from (select 'guess' as email) staff)",
    "create table app.staff as select 0 salary, '' ssn, '' card, 'guess' email",
    'update staff set `SÁLARY` = 1',
    "insert into staff () values (9, 'red', 1, 'a', 'b', 'guess', '')",
    "insert into staff () select 9, 'red', 1, 'a', 'b', 'guess', ''",
    'explain insert into staff (id) values (1) on duplicate key update note = ssn',
    'alter table loot add k text default @`foodme key`',
  ])('refuse %s', async (sql) => {
    const state = () =>
      stack.mariadb.query(
        "select (select count(*) from information_schema.tables where table_name = 'staff'), s.* from twin_one.staff s",
      );
    const before = await state();
    await expect((await under('staff', maskedBy(MASKS), 'twin_one')).query(sql)).rejects.toMatchObject({ errno: 1142 });
    expect(await state()).toEqual(before);
  });

  it('keep the names, order and types of SELECT *, as the table is altered', async () => {
    const direct = await stack.mariadb.connect();
    await direct.query(`create table shapes (id int, \`É x\` decimal(8, 2), flag bool, big bigint unsigned, born date, seen datetime(3),
      code varchar(6) collate utf8mb4_bin, story text, old varchar(9) charset latin1, ratio double, gone smallint, unseen int invisible);
      insert into shapes values (1, 5, true, 7, '2000-01-01', now(), '123456', 'once', 'é', 2, 3)`);
    const replaced = {
      'é X': 1.5,
      flag: false,
      big: 1,
      born: '1970-01-01',
      seen: '1970-01-02 03:04:05',
      old: 'ñ*',
      ratio: 0.5,
      gone: null,
    };
    const client = await under(
      'shapes',
      maskedBy({
        ...Object.fromEntries(Object.entries(replaced).map(([name, value]) => [name, { replace: { value } }])),
        code: { hash: {} },
        story: { last: { characters: 2 } },
      }),
    );
    const [MEDIUMTEXT, TEXT, UNSIGNED] = [250, 252, 32];
    // The server describes any expression on a TEXT as MEDIUMTEXT.
    const shape = async (answer) =>
      (await answer)[1].map(({ name, columnType: type, decimals, flags }) =>
        type >= MEDIUMTEXT ? [name, Math.max(type, TEXT)] : [name, type, decimals, flags & UNSIGNED],
      );
    expect((await client.query('select * from shapes'))[0]).toEqual([
      {
        id: 1,
        'É x': '1.50',
        flag: 0,
        big: 1,
        born: '1970-01-01',
        seen: '1970-01-02 03:04:05.000',
        code: hashOf('123456').slice(0, 6),
        story: 'ce',
        old: 'ñ*',
        ratio: 0.5,
        gone: null,
      },
    ]);
    for (const change of ['add more int first', 'drop id', 'modify big int', 'rename column more to less']) {
      await direct.query(`alter table shapes ${change}`);
      const agrees = async () =>
        expect(await shape(client.query('select * from shapes'))).toEqual(
          await shape(direct.query('select * from shapes')),
        );
      // Later ones may find the time for such checks used up.
      await (change === 'add more int first' ? agrees() : eventually(agrees));
      expect(await shape(client.execute('select * from shapes'))).toEqual(
        await shape(direct.query('select * from shapes')),
      );
    }
    await direct.query('alter table shapes rename column code to open');
    await eventually(() =>
      expect(client.query('select * from shapes')).rejects.toThrow(
        'column "code" of table "shapes" is for a column that does not exist',
      ),
    );
  });

  it.each([
    [{ salary: { replace: { value: '***' } } }, 'is "***", which does not fit int'],
    [{ salary: { hash: {} } }, 'is "hash", which needs text and not int'],
    [{ team: { replace: { value: 'far too long' } } }, 'does not fit varchar(9)'],
    [{ ssn: { hash: {} }, SSN: { replace: { value: '' } } }, 'is given twice'],
  ])('refuse the table for %j', async (masks, message) => {
    await expect((await under('staff', maskedBy(masks), 'twin_one')).query('select id from staff')).rejects.toThrow(
      message,
    );
  });

  it('fit JSON and narrow character sets, and keep the names that the client wrote', async () => {
    await stack.mariadb.query(`create table odd (id int, doc json, old varchar(8) charset latin1, day int, plain char(3) charset ascii);
      insert into odd values (1, '{"a": "real"}', 'é', 9, 'a')`);
    const masks = { doc: { replace: { value: { a: 1 } } }, old: { hash: {} }, day: { replace: { value: 0 } } };
    const client = await under('odd', maskedBy(masks));
    const row = { ID: 1, Doc: { a: 1 }, old: hashOf('é').slice(0, 8) };
    expect((await client.query('select ID, odd.Doc, (old) from odd'))[0]).toEqual([row]);
    if (!IS_MYSQL)
      expect(
        (await client.query('delete from odd where now() + interval 1 day returning ID, odd.Doc, (old)'))[0],
      ).toEqual([row]);
    const misfit = await under('odd', maskedBy({ plain: { replace: { value: '•' } } }));
    await expect(misfit.query('select id from odd')).rejects.toThrow('does not fit char(3) in ascii');
  });

  it('are not printed for a duplicate of a key with a generated column', async () => {
    await stack.mariadb.query(`create table keyed (id int, ssn char(6), mail varchar(1), low varchar(1) as (lower(mail)) stored, unique (ssn, low));
      insert into keyed (id, ssn, mail) values (1, 'CANARY', 'a'), (2, 'CANARY', 'b')`);
    const client = await under('keyed', maskedBy({ ssn: MASKS.ssn }));
    await expect(client.query("update keyed set mail = 'a'")).rejects.toThrow('which has a masked column');
  });

  it('are not printed by an error, nor by SHOW WARNINGS after it', async () => {
    await stack.mariadb.query(`create table real_pairs (id int, team int, ssn char(6), unique key both_of (team, ssn));
      insert into real_pairs values (1, 1, 'CANARY'), (2, 2, 'CANARY'); create view pairs as select * from real_pairs;
      create table parts (ssn int, bonus int) partition by range (ssn + bonus) (partition low values less than (80000));
      insert into parts values (77001, 0);
      create table parents (ssn char(6) primary key, code int unique); insert into parents values ('CANARY', 1);
      create table children (code int unique, foreign key (code) references parents (code) on update cascade);
      set foreign_key_checks = 0; insert into children values (1), (2)`);
    for (const [table, sql, errno, message] of [
      [
        'pairs',
        'update pairs set team = 3',
        1062,
        `Duplicate entry '***' for key '${IS_MYSQL ? 'real_pairs.' : ''}both_of'`,
      ],
      ['parts', 'update parts set bonus = 1000000', 1526, 'Table has no partition for the row'],
      ['parents', 'update parents set code = 2', 1761, expect.stringMatching(/^A foreign key [a-z ]*$/)],
    ]) {
      const client = await under(table, maskedBy({ ssn: MASKS.ssn }));
      for (const way of ['query', 'execute']) {
        await expect(client[way](sql)).rejects.toMatchObject({ errno, message });
        expect((await client.query('show warnings'))[0]).toEqual([{ Level: 'Error', Code: errno, Message: message }]);
      }
      await expect(client.query(sql.replace('update', 'update ignore'))).rejects.toThrow('with IGNORE');
    }
    const client = await under('parts', maskedBy({ ssn: MASKS.ssn }));
    await expect(client.query('select 1 from parts partition (low)')).rejects.toThrow('no index hint or PARTITION');
  });

  it("are not read by another column's default", async () => {
    await stack.mariadb.query(`create table copied (ssn char(6), note char(6) default (ssn));
      insert into copied values ('CANARY', '')`);
    const client = await under('copied', maskedBy({ ssn: MASKS.ssn }));
    for (const sql of ['select default(note), note from copied', 'update copied set note = default'])
      await expect(client.query(sql)).rejects.toThrow('DEFAULT could read another of its columns');
    expect((await client.query('select * from copied'))[0]).toEqual([{ ssn: null, note: '' }]);
  });

  it('keep their key from a policy that opens the catalogs', async () => {
    await opa.put({ catalogs: 'allow := true' });
    const forwarder = await stack.forwarder({
      ...opa.settings,
      ...MASK_SETTINGS,
      PERMISSION_AGENT_OPA_SELECT_QUERY_TEMPLATE: 'data.catalogs.allow == true',
    });
    const client = await connectMysql(forwarder, (await stack.idp.login('reader')).dsn);
    for (const table of ['information_schema.user_variables', 'information_schema.processlist', 'mysql.general_log'])
      await expect(client.query(`select * from ${table}`)).rejects.toThrow('the key of the hash masks');
    expect((await client.query('select 1 from information_schema.tables limit 1'))[0]).toHaveLength(1);
  });

  it("take the place of no keyword, whatever a column's name is", async () => {
    await stack.mariadb.query(`create table words (id int, 電話番号 char(9), имя char(9), \`null\` char(9), end char(9), year char(9), note char(9));
      insert into words values (1, 'real', 'real', 'real', 'real', 'real', 'x')`);
    const names = ['電話番号', 'имя', 'null', 'end', 'year'];
    const client = await under(
      'words',
      maskedBy(Object.fromEntries(names.map((name) => [name, { replace: { value: '*' } }]))),
    );
    for (const [value, stored] of [
      ['null', null],
      ['true and true', '1'],
      ['concat(電話番号, ИМЯ, `null`, words.null, end, year)', '******'],
      ["case when end = '*' then 'yes' end", 'yes'],
      ["extract(year from date '2000-01-01' + interval '1' year)", '2001'],
      ["timestampdiff(year, '2000-01-01', '2002-01-01')", '2'],
    ]) {
      await client.query(`update words set note = ${value}`);
      expect(await stack.mariadb.query('select note from words'), value).toEqual([{ note: stored }]);
    }
  });

  it('know every two characters that the server takes for the same', async () => {
    const characters = `select convert(char(seq using ucs2) using utf8mb3) collate utf8mb3_general_ci as c
      from ${series(33, 65_535)} where seq not between 0xd800 and 0xdfff`;
    const rows = await stack.mariadb.query(
      ['weight_string(c)', 'hex(lower(c))', 'hex(upper(c))']
        .map(
          (key) =>
            `select group_concat(c separator '') as alike from (${characters}) x group by ${key} having count(*) > 1`,
        )
        .join(' union all '),
    );
    const pairs = rows.flatMap(({ alike }) => [...alike].map((each) => [each, alike[0]]));
    expect(pairs.length).toBeGreaterThan(3_000);
    expect(pairs.filter(([a, b]) => !mayBeSame(a, b))).toEqual([]);
    expect(mayBeSame('部署', 'id') || mayBeSame('部署', '名前')).toBe(false);
  });

  it('leave an index on another column in use', async () => {
    await stack.mariadb.query(
      `create table many (id int primary key, secret text, pay int) select seq as id, 'x' as secret, 1 as pay from ${series(1, 2000)}`,
    );
    for (const rule of ['allow := true', 'allow if data.tables.many.secret != "y"']) {
      await opa.put({ many: `${rule}\nmasks.secret := {"hash": {}}\nmasks.pay := {"replace": {"value": 0}}` });
      const username = await foodme.api.username(await stack.idp.login(`person ${++people}`));
      await (await connectMysql(foodme, username)).query('select * from many');
      for (const sql of ['select * from many where id = 7', "select * from many where id = 7 and lower(secret) = ''"]) {
        const { body } = await foodme.api.post('/permissionapply', { username, sql, database: 'app' });
        const steps = await stack.mariadb.query(`explain ${body.new_sql}`);
        // The server guesses 40 rows for the JSON_TABLE that casts a constant.
        expect(steps.filter(({ rows, table }) => Number(rows) > 10 && table !== 'foodme mask')).toEqual([]);
      }
    }
  });

  it('work beside an index that the planner ignores', async () => {
    await stack.mariadb.query(`create table dormant (id int, pay int, key (pay) ${IS_MYSQL ? 'invisible' : 'ignored'})
      select 1 as id, 5 as pay`);
    const client = await under('dormant', maskedBy({ pay: { replace: { value: 0 } } }));
    expect((await client.query('select * from dormant'))[0]).toEqual([{ id: 1, pay: 0 }]);
  });

  describe('beside equivalent views', () => {
    /** The filters of `pets` and `toys` read masked columns. */
    const MASKED = {
      pets: {
        owner: [{ replace: { value: 'nobody' } }, "'nobody'"],
        name: [{ last: { characters: 2 } }, 'right(name, 2)'],
        code: [{ replace: { value: '3' } }, "'3'"],
      },
      toys: { ref: [{ replace: { value: 4 } }, '4'], doc: [{ replace: { value: { a: 1 } } }, `'{"a":1}'`] },
      kinds: { code: [{ replace: { value: '1' } }, "'1'"], date: [{ replace: { value: null } }, 'null'] },
    };

    it('agree on generated statements', { timeout: 180_000 }, async () => {
      const tables = Object.entries(MASKED);
      const pair = await startPair({
        settings: MASK_SETTINGS,
        rules: Object.fromEntries(
          tables.map(([table, masks]) => [
            table,
            Object.entries(masks)
              .map(([name, [mask]]) => `masks.${name} := ${JSON.stringify(mask)}`)
              .join('\n'),
          ]),
        ),
        onCopy: tables
          .map(([table, masks]) => {
            const list = 'id ref owner name code value doc date'
              .split(' ')
              .map((name) => `${masks[name] ? `if(false, ${name}, ${masks[name][1]})` : name} as ${name}`);
            return `rename table ${table} to real_${table}; create view ${table} as select ${list} from real_${table}`;
          })
          .join('; '),
        contents: TABLES.map((table) => `select '${table}', id, value from ${table}`).join(' union all '),
      });
      const generator = new Generator(Number(process.env.FOODME_TEST_SEEDS?.split(' ')[0] ?? 1));
      // A view with computed columns takes no INSERT and no index hint, and keeps its own spelling of a name.
      const cases = Array.from({ length: 900 }, () => generator.statement()).filter((each) => {
        const [sql] = [each].flat() as string[];
        return /\b(pets|toys|kinds)\b/.test(sql) && !/^insert|\bindex\b/i.test(sql) && !/RETURNING\s+ID/.test(sql);
      });
      const { differences, failures, refusals } = await pair.compare(cases);
      expect({ differences: differences.slice(0, 3), failures: failures.slice(0, 3) }).toEqual({
        differences: [],
        failures: [],
      });
      expect(cases.length).toBeGreaterThan(500);
      expect(refusals.filter(({ error }) => !error.includes('so qualify'))).toEqual([]);
      expect(refusals.length).toBeLessThan(cases.length * 0.02);
    });
  });
});
