import { beforeAll, expect, it } from 'vitest';
import { connectMysql, IS_MYSQL, startMariadbStack } from '../../helpers/mariadb.ts';
import { writeSettings } from '../../helpers/masks.ts';
import { startOpa } from '../../helpers/opa.ts';
import { describeWith } from '../../helpers/suite.ts';
import { Dice } from '../policy/differential/dice.ts';

const TABLES = `
  create table pets (id int auto_increment primary key, name varchar(9) default 'new', level int not null default 1, owner varchar(5) default 'alice');
  create table tight (id int primary key, weight double not null, note blob not null, level int not null);
  create table homes (id int primary key, city varchar(9), size int not null);
  create table cities (name varchar(9), mayor varchar(9)); insert into cities values ('Oslo', 'alice'), ('Rome', 'bob');
  create table log (line text);
  insert into pets (name, level, owner) values ('a', 1, 'alice'), ('b', 4, 'alice'), ('c', 7, 'alice'), ('d', 1, 'bob');
  insert into homes values (1, 'Oslo', 1), (2, 'Rome', 1); create view ids as select id from pets`;
const MORE = `
  create table made (id int primary key, a int, twice int as (a * 2), later int default (a + 1), moved int, story text default ('once'));
  create trigger moves before update on made for each row set new.moved = new.a;
  create table counted (id int auto_increment primary key, a int); create view window_on as select * from pets`;

const everyWrite = (rule: string) =>
  `allow := true\n${['insert', 'update', 'delete'].map((each) => `${each} if { ${rule} }`).join('\n')}`;

/** Each condition in Rego, and in SQL for the triggers that hold the copy to it. `R` is the row. */
const RULES = {
  pets: [
    'data.tables.pets.owner == input.userinfo.sub; data.tables.pets.level < 5',
    "cast(R.owner as binary) = 'alice' and R.level < 5",
  ],
  tight: ['data.tables.tight.level != 5', 'R.level <> 5'],
  homes: [
    'data.tables.homes.city == data.tables.cities.name; data.tables.cities.mayor == input.userinfo.sub',
    "exists (select 1 from cities c where cast(c.name as binary) = R.city and c.mayor = 'alice')",
  ],
};
const TRIGGERS = Object.entries(RULES).flatMap(([table, [, sql]]) =>
  ['insert', 'update'].map(
    (event) => `create trigger ${table}_${event} before ${event} on ${table} for each row
      if (${sql.replaceAll('R.', 'new.')}) is not true then signal sqlstate '45000' set mysql_errno = 1142; end if`,
  ),
);

/** `{T}` is where the copy needs the condition on old rows, which no trigger can give it. */
const WRITTEN: (string | [string, ...unknown[]])[] = [
  "insert into pets (name) values ('x')",
  "insert into pets (name, level) values ('x', 1), ('y', 2)",
  "insert into pets (name, level) values ('x', 1), ('y', 5)",
  "insert into pets (level, owner) values (4.4, 'alice  ')",
  'insert into pets (level) values (4.6)',
  "insert into pets (owner) values ('Alice')",
  'insert into pets (owner) values (null)',
  'insert into pets (owner, level) values (default, default)',
  "insert into pets values (50, 'x', 1, 'alice'), (null, null, 2, 'alice')",
  "insert into pets values (50, 'x', 1, 'bob')",
  "insert into pets values (default, concat('a', 'b'), 1, 'alice') returning *",
  "insert into pets set name = 'x', pets.level = 2",
  "insert into pets set id = 50, name = 'x', level = 9, owner = 'alice'",
  "insert into pets set id = 50, name = 'x', level = 3, owner = 'alice'",
  ['insert into pets (name, level, owner) values (?, ?, ?)', 'x', 4, 'alice'],
  ['insert into pets (name, level, owner) values (?, ?, ?)', 'x', 5, 'alice'],
  ['insert into pets (level, owner, id, name) values (?, ?, ?, ?)', 1, 'alice', 50, null],
  ['insert into pets (level, owner, id, name) values (?, ?, ?, ?)', 9, 'alice', 50, null],
  ['insert into tight (id, level, weight, note) values (?, ?, ?, ?)', 1, 1, 0.1, Buffer.of(0, 255)],
  ['insert into tight (id, level, note, weight) values (?, ?, ?, ?)', 1, 1, '', 1 / 3],
  "insert into tight values (1, 1e-300, x'00ff', 1)",
  "insert into tight values (1, 0.5, '', 4.5)",
  "insert into tight values (1, 0.5, '', '5')",
  "insert into homes values (5, 'Oslo', 1), (6, 'Oslo', 2)",
  "insert into homes values (5, 'Oslo', 1), (6, 'Rome', 2)",
  "insert into homes values (5, 'oslo', 1)",
  "insert into pets (id, name) values (1, 'x'), (50, 'y') on duplicate key update level = level + 1, name = values(name)",
  "insert into pets (id, name) values (2, 'x') on duplicate key update level = level + 1",
  "insert into pets (id, level) values (1, 9) on duplicate key update name = 'x'",
  "update pets set name = 'x' where {pets}",
  'update pets set level = level + 1 where {pets}',
  'update pets set level = level + 1 where id = 1 and {pets}',
  'update pets set level = 9, level = 2 where {pets}',
  'update pets set name = 9, level = name where {pets}',
  "update pets set `OWNER` = 'bob' where {pets} order by id limit 1",
  "update pets set owner = 'bob' where id in (select id from homes) and {pets}",
  ['update pets set level = ? where {pets}', 4.6],
  "update homes set city = 'Rome' where {homes}",
  "update homes set city = 'Oslo', size = 2 where {homes}",
  'update pets join homes on homes.id = pets.id set name = city where {pets}',
  "update pets set name = name, owner = 'bob' where id in (select id from pets) and {pets}",
  "update pets set name = name, owner = 'bob' where id in (select id from ids) and {pets}",
  'update pets set name = name, level = 9 where id in (select id from (select * from pets) x) and {pets}',
  'update pets set level = 2 where id in (select id from pets) and {pets}',
  'update pets set level = (select max(level) from pets) where id = 1 and {pets}',
  'insert into pets () values (), ()',
  'insert into pets values ()',
  "insert into pets () values (50, 'x', 9, 'alice')",
  "insert into pets (id, name, level, owner) values (50, level, 3, 'alice')",
  'delete from pets where {pets}',
  'delete from homes where size = 1 and {homes} returning id',
  'delete pets from pets join homes on homes.size = pets.level where {pets}',
  "update pets set name = name, owner = 'bob' where id + 0 = 1 and {pets}",
  "update pets set name = name, owner = 'bob' where exists (select 1 from homes h where h.id = pets.id) and {pets}",
  ['update homes set size = size, city = ? where id in (select level from pets) and {homes}', 'Rome'],
  "insert into pets (id, level) values (50, 9) as fresh on duplicate key update name = 'x'",
  'insert into pets (id, level) values (1, 4) as fresh on duplicate key update level = fresh.level + 1',
  'insert into pets (level, id) values (3, 1), (2, 50) as fresh (a, b) on duplicate key update level = a + 1',
  "insert into pets (level, id) values (2, 50), (9, 51) as fresh (a, b) on duplicate key update name = 'x'",
  "insert into pets set id = 50, level = 9 as fresh on duplicate key update name = 'x'",
  // MySQL lets no subquery read the target.
].filter((each) => !(IS_MYSQL ? /\(select (id|max\(level\)) from (pets|ids)\)/ : /as fresh/).test(String(each)));

function generated(dice: Dice) {
  const values = {
    id: () => String(1 + dice.below(9)),
    name: () => dice.pick(["'x'", 'null', "concat('y', 1)", '7']),
    level: () => dice.pick(['1', '4', '4.4', '4.5', '5', "'3'", '2 + 3', '-1']),
    owner: () => dice.pick(["'alice'", "'alice'", "'alice'", "'alice '", "'ALICE'", "lower('BOB')", 'null']),
  };
  const columns = Object.keys(values)
    .filter(() => dice.chance(0.7))
    .map((name) => [dice.below(99), name])
    .sort()
    .map(([, name]) => name);
  const set = (names: string[]) => names.map((name) => `${name} = ${values[name]()}`).join(', ') || 'level = level + 1';
  const row = () => `(${columns.map((name) => values[name]()).join(', ')})`;
  return dice.pick([
    () => `insert into pets (${columns}) values ${row()}${dice.maybe(0.4, () => `, ${row()}`)}`,
    () => `insert into pets set ${set(columns)}`,
    () => `update pets set ${set(columns.filter((name) => name !== 'id'))} where id <= ${values.id()} and {pets}`,
  ])();
}

describeWith(['mariadb', 'redis', 'opa'], 'writes on MariaDB, table by table', () => {
  let [stack, opa, foodme, client, copy, observer] = [];

  beforeAll(async () => {
    [stack, opa] = await Promise.all([startMariadbStack(), startOpa()]);
    await stack.mariadb.query(`${TABLES}; ${MORE}; create database copy; use copy; ${TABLES}; ${TRIGGERS.join('; ')}`);
    await opa.put({
      ...Object.fromEntries(Object.entries(RULES).map(([table, [rego]]) => [`app.${table}`, everyWrite(rego)])),
      'app.log': 'allow := true\ninsert := true',
      'app.cities': 'allow := true',
      'app.ids': 'allow := true',
      'app.counted': everyWrite('data.tables.counted.id < 9'),
      'app.window_on': everyWrite('data.tables.window_on.level < 9'),
    });
    const path = 'data.{{ .Schema }}.{{ .TableName }}';
    foodme = await stack.serve({
      ...opa.settings,
      ...writeSettings(path, ['create', 'insert', 'update', 'delete', 'alter']),
      PERMISSION_AGENT_OPA_SELECT_QUERY_TEMPLATE: `${path}.allow == true`,
      PERMISSION_AGENT_CACHE_SECONDS: 0,
    });
    client = await connectMysql(foodme, (await stack.idp.login('alice')).dsn);
    [copy, observer] = await Promise.all([stack.mariadb.connect('copy'), stack.mariadb.connect()]);
    await observer.query('set session transaction isolation level read uncommitted');
  });

  /** Ids that a counter gave differ, since a failed statement uses some up. */
  const contentsOf = async (reader) =>
    (
      await reader.query(
        [
          'name, level, owner from pets order by 1, 2, 3',
          ...['tight', 'homes', 'log', 'cities', 'app.counted'].map((table) => `* from ${table}`),
        ]
          .map((each) => `select ${each}`)
          .join('; '),
      )
    )[0];

  async function run(connection, reader, sql: string, values: unknown[]) {
    await connection.query('begin');
    const outcome = await (values.length > 0 ? connection.execute(sql, values) : connection.query(sql)).then(
      ([result]) =>
        Array.isArray(result) ? result.length : [result.affectedRows, result.changedRows, result.insertId > 0],
      ({ errno }) => ({ errno }),
    );
    const contents = await contentsOf(reader);
    await connection.query('rollback');
    return { outcome, contents };
  }

  it('agrees with triggers that check each new row, on written and generated statements', async () => {
    const dice = new Dice(1);
    const differences = [];
    let broken = 0;
    for (const each of [...WRITTEN, ...Array.from({ length: 300 }, () => generated(dice))]) {
      const [sql, ...values] = typeof each === 'string' ? [each] : each;
      const [got, wanted] = await Promise.all([
        run(client, observer, sql.replace(/\{\w+\}/, 'true'), values),
        run(
          copy,
          copy,
          sql.replace(/\{(\w+)\}/, (_, table) => RULES[table][1].replaceAll('R.', `${table}.`)),
          values,
        ),
      ]);
      if (JSON.stringify(got) !== JSON.stringify(wanted)) differences.push({ sql, got, wanted });
      if (wanted.outcome.errno === 1142) broken++;
    }
    expect(differences).toEqual([]);
    expect(broken).toBeGreaterThan(80);
    expect(broken).toBeLessThan(250);
  });

  it.each([
    ["insert into pets (owner) values ('bob')", 'for table "pets": a row does not meet the condition'],
    ["insert into pets (id) values (4) on duplicate key update owner = 'alice'", 'hides or protects'],
    ["update log set line = ''", 'does not grant the update permission for table "log"'],
    ['update pets, cities set mayor = owner', 'the update permission for table "cities"'],
    ['delete c from pets p, cities c', 'the delete permission for table "cities"'],
    ["insert into copy.log values ('')", 'permission denied for table "log"'],
    ['alter table log add more int', 'the alter permission'],
    ["replace into log values ('')", 'the delete permission'],
    ['truncate pets', 'cannot be checked for TRUNCATE'],
    ["replace into pets (owner) values ('alice')", 'cannot be checked for REPLACE'],
    ["insert into pets (owner) select 'bob'", 'they come from a query'],
    ["insert into pets (owner) values ('bob') limit 1", 'they come from a query'],
    ["insert ignore into pets (owner) values ('bob')", 'the statement has IGNORE'],
    ["update ignore pets set owner = 'bob'", 'the statement has IGNORE'],
    ["update pets, cities set owner = 'bob'", 'in no fixed order'],
    ["update pets, (select 1) x set owner = 'bob'", 'in no fixed order'],
    ['insert into pets (id, level) values (1, 3) as fresh (a, b) on duplicate key update level = b', 'alias lists'],
    ['insert into counted (a) values (1)', 'the server sets "id" afterwards'],
    ['update window_on set level = 9', 'it is a view'],
    ["update homes `` set city = 'Rome'", 'an empty name'],
    ["set sql_mode = 'simultaneous_assignment'", 'sql_mode cannot have'],
  ])('refuses %s', async (sql, message) => {
    const before = await contentsOf(observer);
    await expect(client.query(sql)).rejects.toMatchObject({ errno: 1142, message: expect.stringContaining(message) });
    expect(await contentsOf(observer)).toEqual(before);
  });

  it('refuses a prepared INSERT whose last parameter the policy reads', async () => {
    await expect(client.execute('insert into tight values (?, ?, ?, ?)', [1, 1, '', 5])).rejects.toThrow(
      'put another column last',
    );
    expect(await stack.mariadb.query('select * from tight')).toEqual([]);
  });

  it.each([
    ['twice', 'may set "twice" afterwards'],
    ['moved', 'may set "moved" afterwards'],
    ['later', 'the server sets "later" afterwards'],
    ['story', 'the server sets "story" afterwards'],
  ])('refuses to check the column %s, which is set later', async (column, message) => {
    await opa.put({ 'app.made': everyWrite(`data.tables.made.${column} == null`) });
    await expect(client.query('insert into made (id, a) values (1, 1)')).rejects.toThrow(message);
    expect(await stack.mariadb.query('select * from made')).toEqual([]);
  });

  it('checks a listed DEFAULT, and moves no value behind one that reads it', async () => {
    await stack.mariadb.query("create table chained (a int, b int default (a + 1), state text default ('open'))");
    await opa.put({ 'app.chained': everyWrite('data.tables.chained.state != "open"') });
    await expect(client.query('insert into chained (state, a) values (default, 1)')).rejects.toThrow('does not meet');
    await expect(client.query("insert into chained values (5, default, 'draft')")).rejects.toThrow(
      'put another column last',
    );
    await client.query("insert into chained (state, a) values ('draft', 5)");
    expect(await stack.mariadb.query('select * from chained')).toEqual([{ a: 5, b: 6, state: 'draft' }]);
  });

  it('leaves nothing of a hidden row in the warnings after an upsert has met it', async () => {
    await stack.mariadb.query(`create table caps (id int primary key, owner char(5) default 'alice', level int default 0, cap int default 9,
      secret char(6) default '0', n int default (secret + 0), total smallint as (cap * level) stored);
      insert into caps (id, owner, cap, secret, n) values (1, 'bob', 500, 'CANARY', 0)`);
    await opa.put({
      'app.caps': `allow if data.tables.caps.owner == "alice"\ninsert := true\nupdate if data.tables.caps.level < data.tables.caps.cap`,
    });
    for (const assignment of ['level = 1', 'level = 66', 'level = 500', 'n = default']) {
      const upsert = client.query(`insert into caps (id) values (1) on duplicate key update ${assignment}`);
      await expect(upsert).rejects.toThrow('hides or protects');
      const [warnings] = await client.query('show warnings');
      expect(warnings).toEqual([{ Level: 'Error', Code: 1142, Message: expect.stringContaining('hides or protects') }]);
    }
  });

  it.each([
    ['create or replace index mail on indexed (other)', 'create', 'the drop permission'],
    ['alter ignore table indexed add unique (other)', 'alter', 'the delete permission'],
  ])('refuses %s to one who may only %s', async (sql, operation, message) => {
    await stack.mariadb.query(
      'drop table if exists indexed; create table indexed (mail int unique, other int); insert into indexed values (1, 0), (2, 0)',
    );
    await opa.put({ 'app.indexed': `allow := true\n${operation} := true` });
    const state = () => stack.mariadb.query('show create table indexed; checksum table indexed');
    const before = await state();
    await expect(client.query(sql)).rejects.toThrow(message);
    expect(await state()).toEqual(before);
  });

  it('refuses to check an UPDATE that the server would run as a join', async () => {
    await opa.put({ 'app.counted': everyWrite('data.tables.counted.a == data.tables.ids.id') });
    await stack.mariadb.query('insert into counted (id, a) values (7, 1)');
    await expect(client.query('update counted set id = id, a = 99')).rejects.toThrow(
      'the policy reads the same table or a view',
    );
    expect(await stack.mariadb.query('select a from counted')).toEqual([{ a: 1 }]);
    await stack.mariadb.query('delete from counted');
  });

  it('gives a column that carries the check the default that it has now', async () => {
    await stack.mariadb.query('create table plain (level int, status varchar(9))');
    await opa.put({ 'app.plain': everyWrite('data.tables.plain.level < 5') });
    await client.query('insert into plain (level) values (1)');
    await stack.mariadb.query("alter table plain alter status set default 'open'");
    await client.query('insert into plain (level) values (2)');
    expect(await stack.mariadb.query('select status from plain order by level')).toEqual([
      { status: null },
      { status: 'open' },
    ]);
  });

  it.each([
    ['varchar(9) charset latin1', [null, 'é', Buffer.of(0xc3, 0xa9), Buffer.of(0xe9)]],
    ['varchar(9) charset utf16', ['é']],
    ['varchar(9) charset utf8mb4', [1, 'é', '007']],
    ['json', [null, '{"a": "é"}']],
    ['decimal(30, 20)', ['0.12345678901234567891', 1]],
    ['blob', [null, Buffer.of(0, 255)]],
  ])('stores a parameter that carries the check in %s as the server would', async (type, values) => {
    const table = `of_${type.replace(/\W/g, '_')}`;
    const create = `create table ${table} (id int primary key, level int, x ${type})`;
    await Promise.all([stack.mariadb.query(create), copy.query(create)]);
    await opa.put({ [`app.${table}`]: everyWrite(`data.tables.${table}.level < 5`) });
    const sql = `insert into ${table} values (?, 1, ?)`;
    const stored = async (connection) => {
      for (const row of values.entries()) await connection.execute(sql, row);
      connection.unprepare(sql);
      return (await connection.query(`select hex(concat(x)) x from ${table}`))[0];
    };
    expect(await stored(client)).toEqual(await stored(copy));
  });

  it('lets no NULL pass that would become a zero after the triggers', async () => {
    await stack.mariadb.query(`create table filled (level int not null, more int); insert into filled values (1, 1);
      create trigger on_insert before insert on filled for each row set @seen = 1;
      create trigger on_update before update on filled for each row set @seen = 1`);
    await opa.put({ 'app.filled': everyWrite('not data.tables.filled.level == 0') });
    await client.query("set sql_mode = ''");
    for (const sql of ['insert into filled values (null, 2), (null, 3)', 'update filled set level = null'])
      await expect(client.query(sql)).rejects.toThrow('does not meet');
    await client.query('update filled set level = 2');
    await client.reset();
    expect(await stack.mariadb.query('select * from filled')).toEqual([{ level: 2, more: 1 }]);
  });

  it('takes no column that a condition misspells from the client, and sees a new one at once', async () => {
    await stack.mariadb.query('create table growing select 1 as id');
    await opa.put({ 'app.growing': 'allow if data.tables.growing.tenant == 7' });
    const sql = 'select (select count(*) from growing) n from (select 7 tenant) growing';
    await expect(client.query(sql)).rejects.toThrow('the column "tenant", which does not exist');
    await stack.mariadb.query('alter table growing add tenant int');
    expect((await client.query(sql))[0]).toEqual([{ n: 0 }]);
  });

  it('does not let a stale catalog turn a write to another table', async () => {
    await opa.put({ 'app.mine': everyWrite('true') });
    await stack.mariadb.query('create table mine (mayor text); insert into mine values (1)');
    await client.query('select * from mine');
    await stack.mariadb.query('alter table mine rename column mayor to gone');
    await expect(client.query("update mine, cities set mayor = 'eve'")).rejects.toThrow();
    expect(await stack.mariadb.query("select * from cities where mayor = 'eve'")).toEqual([]);
  });
});
