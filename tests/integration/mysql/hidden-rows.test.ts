import { beforeAll, expect, it } from 'vitest';
import { CLIENT } from '../../helpers/idp.ts';
import { connectMysql, startMariadbStack } from '../../helpers/mariadb.ts';
import { ALL_WRITES, startOpa } from '../../helpers/opa.ts';
import { describeWith } from '../../helpers/suite.ts';
import { ATTEMPTS, REFUSED } from './hidden-row-attempts.ts';

/** `pets` is filtered by a column, and `toys` by another table. */
const TABLES = ['pets', 'toys'];
/** The databases differ only in what is hidden. Errors cut text short, so their names are as long. */
const HIDDEN = { app: "'CANARY', 7654321, '1987-06-05'", two: "'0', 3, '2001-01-01'" };
const CANARY = /CANARY|7654321|1987-06-05/;

const schema = (database: string, hidden: string) => `
  create database if not exists ${database}; use ${database};
  create table pets (id int primary key, owner varchar(20), home int, secret varchar(40), pin int, born date, key (pin));
  insert into pets values (1, 'alice', 10, '1', 1, '2020-01-01'), (2, 'bob', 20, ${hidden});
  create table toys like pets; insert into toys select * from pets;
  create table owners (id int, name text); insert into owners values (10, 'alice'), (20, 'bob');
  create table open (id int primary key, note text, day date); insert into open values (1, 'x', '2020-01-01');
  create view everything as select * from pets;
  create procedure dump() select * from pets;
  create function reveal() returns text reads sql data return (select max(secret) from pets);
  create function \`row\`() returns text reads sql data return reveal();`;

async function start() {
  const [stack, opa] = await Promise.all([startMariadbStack(), startOpa()]);
  const admin = await stack.mariadb.connect();
  for (const [database, hidden] of Object.entries(HIDDEN)) await admin.query(schema(database, hidden));
  await admin.query('create database closed; create table closed.open (id int)');
  await opa.put({
    ...ALL_WRITES,
    pets: 'allow if data.tables.pets.owner == input.userinfo.sub',
    toys: 'allow if { data.tables.toys.home == data.tables.owners.id; data.tables.owners.name == input.userinfo.sub }',
    open: 'allow := true',
    mine: 'allow := true',
  });
  const forwarder = await stack.serve({
    ...opa.settings,
    OIDC_DATABASE_CLIENT_ID: `app=${CLIENT.id},two=${CLIENT.id}`,
    OIDC_DATABASE_CLIENT_SECRET: `app=${CLIENT.secret},two=${CLIENT.secret}`,
    OIDC_DATABASE_FALLBACK_TO_BASE_CLIENT: false,
  });
  const username = await forwarder.api.username(await stack.idp.login('alice'));
  const connect = (database: string, options = {}) =>
    connectMysql(forwarder, username, { database, multipleStatements: true, dateStrings: true, ...options });
  return { admin, connect };
}

describeWith(['mariadb', 'opa', 'redis'], 'a hidden row in MariaDB', () => {
  let world: Awaited<ReturnType<typeof start>>;
  let original: unknown;
  type Client = Awaited<ReturnType<typeof connectMysql>>;
  const clients = new Map<string, Client>();

  const hiddenRows = async (database: string) =>
    (
      await world.admin.query(
        TABLES.map((table) => `select * from ${database}.${table} where id = 2`).join(' union all '),
      )
    )[0];
  const settle = (answer: Promise<unknown[]>) =>
    answer.then(
      ([rows]) => rows,
      ({ message, fatal }) => (fatal ? 'closed' : message),
    );

  /** All that the client can learn. */
  async function observe(database: string, statements: string[], values?: unknown[]) {
    const client = clients.get(database) ?? (await world.connect(database));
    const seen = [];
    await client.query('begin');
    for (const statement of statements) {
      const sql = statement.replaceAll('$DB', database);
      seen.push(await settle(values ? client.execute(sql, values) : client.query(sql)));
      seen.push(await settle(client.query('show warnings; select @seen')));
    }
    const after = await hiddenRows(database);
    await client.reset().then(
      () => clients.set(database, client),
      () => clients.delete(database),
    );
    return { seen: JSON.stringify(seen, null, 1).replaceAll(new RegExp(`\\b${database}\\b`, 'g'), '$DB'), after };
  }

  async function expectNothingLearnt(statements: string[], values?: unknown[]) {
    for (const table of TABLES) {
      const own = statements.map((sql) => sql.replaceAll('$T', table));
      const [app, two] = await Promise.all(Object.keys(HIDDEN).map((database) => observe(database, own, values)));
      expect(app.seen).not.toMatch(CANARY);
      expect(app.seen).toEqual(two.seen);
      expect(app.after).toEqual(original);
    }
  }

  beforeAll(async () => {
    world = await start();
    await world.admin.query('set session transaction isolation level read uncommitted');
    original = await hiddenRows('app');
  });

  it('is the only one that is missing', async () => {
    const client = await world.connect('app');
    for (const table of TABLES) expect((await client.query(`select id from ${table}`))[0]).toEqual([{ id: 1 }]);
    expect(JSON.stringify(await hiddenRows('app'))).toMatch(CANARY);
  });

  it.each(ATTEMPTS.map(({ kind, statements }) => [kind, statements.slice(0, 2).join('; '), statements] as const))(
    'withstands %s: %j',
    (_kind, _title, statements) => expectNothingLearnt(statements),
  );

  it.each([
    ['select id from $T where secret = ?', [1]],
    ['select id from $T where id = 2 and secret in (?, ?)', [1, new Date(0)]],
    ['select id from $T where pin = ?', [new Date(0)]],
    ['select id from $T where id = 2 and pin > ?', [new Date(0)]],
    ['select id from $T force index (pin) where pin > 0 and (pin > 5000 or id = ?)', ['x']],
    ['select id from $T force index (pin) where pin > 5000 and pin <> ?', ['x']],
    ['select p.id from open o straight_join $T p where p.pin > 5000 or p.born = ?', ['x']],
    ['select p.id from open o straight_join $T p where p.pin > 5000 and p.born > ?', ['x']],
    ['select p.id from open o straight_join $T p where p.pin > 5000 and p.home > ?', ['x']],
    ['select p.id from open o straight_join $T p where p.pin > ?', [new Date(0)]],
    ['select p.id from open o straight_join $T p where p.pin > 5000 or o.note = ?', [1]],
  ])('withstands parameters: %s', (sql, values) => expectNothingLearnt([sql], values));

  it('is out of reach of what is refused outright', async () => {
    const client = await world.connect('app');
    const answers = [];
    for (const sql of REFUSED) answers.push([sql, await settle(client.query(sql))]);
    const isOurs = (answer: unknown) => /permission denied|cannot be checked|database "closed"/.test(String(answer));
    expect(answers.filter(([, answer]) => !isOurs(answer))).toEqual([]);
    const [tables] = await world.admin.query("select 1 from information_schema.tables where table_name = 'mine'");
    expect(tables).toEqual([]);
  });

  it("is not printed by way of a table whose types are not the catalog's", async () => {
    const client = await world.connect('app');
    await client.query('create temporary table mine select curdate() pin');
    await world.admin.query('create table app.mine (pin int)');
    // A name that is not known has the catalog read again.
    await client.query('create temporary table unknown (id int)');
    const answer = await client.query('select id from mine m straight_join toys t on t.pin = m.pin; show warnings');
    await world.admin.query('drop table app.mine');
    expect(JSON.stringify(answer[0])).not.toMatch(CANARY);
  });

  it('stays hidden whatever the handshake and the server start a session with', async () => {
    await expect(world.connect('app', { charset: 'GBK_CHINESE_CI' })).rejects.toThrow('character set');
    await world.admin.query("set global sql_mode = 'ansi,no_backslash_escapes'");
    const client = await world.connect('app', { flags: ['IGNORE_SPACE'] });
    for (const _ of ['at login', 'after a reset']) {
      const [rows] = await client.query('select "a\\"" a, secret, @@sql_mode modes from pets');
      expect(rows).toEqual([{ a: 'a"', secret: '1', modes: expect.not.stringMatching(/ANSI|BACKSLASH/) }]);
      await client.reset();
    }
    await world.admin.query('set global sql_mode = default, global character_set_client = gbk');
    await client.reset();
    expect(await settle(client.query('select @@character_set_client'))).not.toEqual([
      { '@@character_set_client': 'gbk' },
    ]);
  });
});
