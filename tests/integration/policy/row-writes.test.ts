import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { MAX_INLINE_BYTES } from '../../../shared/sql/postgres/offload/plan-anywhere.ts';
import { startHttpAgent, where } from '../../helpers/http-agent.ts';
import { writeSettings } from '../../helpers/masks.ts';
import { startOpa } from '../../helpers/opa.ts';
import { ACCOUNTS } from '../../helpers/postgres.ts';
import { connect } from '../../helpers/sql.ts';
import { startStack } from '../../helpers/stack.ts';
import { describeWith } from '../../helpers/suite.ts';
import { Wire } from '../../helpers/wire.ts';
import { errorOf, frontend, rowsOf, typesOf } from '../../helpers/wire-messages.ts';

const OPERATIONS = ['create', 'insert', 'update', 'delete', 'alter'];
const EVERYTHING = `allow := true\n${OPERATIONS.map((each) => `${each} := true`).join('\n')}`;
const OWN = 'data.tables.pets.owner == input.userinfo.sub';
const SCHEMA = `
  drop schema if exists public, north, south cascade; create schema public; create schema north; create schema south;
  create table pets (id serial primary key, owner text); insert into pets (owner) values ('alice'), ('bob');
  create table log (id serial, line text); create index log_index on log (id); create table scratch (id int);
  create table north.shared as select 1 as id; create table south.shared as select 2 as id; create table north.only_here as select 3 as id`;

async function start() {
  const [stack, opa, agent] = await Promise.all([startStack(), startOpa(), startHttpAgent()]);
  const admin = await stack.postgres.connect();
  await admin.query(SCHEMA);
  await opa.put({
    pets: `allow := true\ninsert if ${OWN}\nupdate if ${OWN}\ndelete if ${OWN}\ncreate := true`,
    log: 'allow := true\ninsert := true',
    scratch: 'allow := true\nupdate := true\ndelete := true',
    made: EVERYTHING,
    'north.shared': EVERYTHING,
    'north.log': EVERYTHING,
    'public.pets': 'allow := true',
    'north.only_here': EVERYTHING,
  });
  const bySchema = 'data.{{ .Schema }}.{{ .TableName }}';
  const withSchemas = {
    ...opa.settings,
    ...writeSettings(bySchema, OPERATIONS),
    PERMISSION_AGENT_OPA_SELECT_QUERY_TEMPLATE: `${bySchema}.allow == true`,
  };
  const [mayAlter, byTable, byHttp, schemas, schemasMayCreate] = await Promise.all([
    stack.forwarder({
      ...opa.settings,
      ...writeSettings(),
      PERMISSION_AGENT_OPA_ALTER_QUERY: 'true',
      PERMISSION_AGENT_OPA_CREATE_QUERY: 'true',
    }),
    stack.serve({ ...opa.settings, ...writeSettings(undefined, OPERATIONS) }),
    stack.forwarder({ ...agent.settings, PERMISSION_AGENT_CACHE_SECONDS: 0 }),
    stack.forwarder(withSchemas),
    stack.forwarder({ ...withSchemas, PERMISSION_AGENT_OPA_CREATE_QUERY: 'true' }),
  ]);
  const forwarders = { mayAlter, byTable, byHttp, schemas, schemasMayCreate };
  return { ...stack, ...forwarders, admin, opa, agent, alice: await stack.idp.login('alice') };
}

describeWith(['postgres', 'redis', 'opa'], 'writes, table by table', () => {
  let world: Awaited<ReturnType<typeof start>>;
  beforeAll(async () => {
    world = await start();
  });
  beforeEach(() => world.admin.query(SCHEMA));

  const owners = async () =>
    (await world.admin.query('select owner from pets order by id')).rows.map(({ owner }) => owner);
  const login = (forwarder = world.byTable) => Wire.login(forwarder, world.alice.dsn);
  const { parse, bind, describe: ask, execute, sync } = frontend;

  it.each([
    "insert into log (line) values ('x')",
    "insert into log values (nextval('log_id_seq'::regclass))",
    "select nextval('public.pets_id_seq')",
    'copy log from stdin',
    'update scratch set id = 1',
    'truncate scratch',
    'create index on pets (owner)',
    'create table made (id int); alter table made add more int; drop table made',
  ])('grants %s', async (sql) => {
    const wire = await login();
    expect(errorOf(await wire.send(frontend.query(sql), frontend.copyDone()).until('Z'))).toBeUndefined();
  });

  it.each(
    [
      ["update log set line = ''", 'does not grant the update permission for table "log"'],
      ['delete from log', 'the delete permission for table "log"'],
      ['insert into scratch values (1)', 'the insert permission for table "scratch"'],
      ["insert into log (id) values (1) on conflict (id) do update set line = ''", 'the update permission'],
      ['with x as (delete from log) delete from scratch', 'the delete permission for table "log"'],
      ['alter table log add more int', 'the alter permission for table "log"'],
      ['alter table scratch add more int', 'the alter permission for table "scratch"'],
      ['drop table scratch', 'the drop permission for table "scratch"'],
      ['create index on log (line)', 'the create permission for table "log"'],
      ['create schema made', 'does not grant the create permission'],
      ["select nextval('log' || '_id_seq')", 'does not grant the insert permission'],
      ['create table made () inherits (pets)', 'open to more writes under the other name'],
      ['truncate pets', 'has a condition on rows, which cannot be checked for TRUNCATE'],
      ['copy pets from stdin', 'has a condition on rows, which cannot be checked for COPY FROM'],
      ["merge into pets using log on false when not matched then insert (owner) values ('bob')", 'before Postgres 17'],
      ["prepare p as update pets set owner = 'bob'", 'only with RETURNING'],
      ["update pets set owner = 'bob' returning (pets).*", 'add a plain column'],
      [
        "update pets set owner = 'bob' from log right join (select 1) s on true returning log.*, s.*",
        'add a plain column',
      ],
      ["update pets set owner = 'bob'", 'for table "pets": a row does not meet the condition'],
      ["insert into pets (owner) values ('alice'), ('bob')", 'for table "pets": a row does not meet the condition'],
      ['insert into pets default values', 'a row does not meet the condition'],
      [`${' '.repeat(MAX_INLINE_BYTES)}update pets set owner = 'bob'`, 'a row does not meet the condition'],
    ].map(([sql, message]) => [sql.trim(), sql, message]),
  )('refuses %s', async (_, sql, message) => {
    const error = errorOf(await (await login()).query(sql));
    expect(error).toMatchObject({ code: '42501', message: expect.stringContaining(message) });
    expect(await owners()).toEqual(['alice', 'bob']);
  });

  it("does not let a view of one's own be a way round a table's rules", async () => {
    const client = await connect(world.byTable, world.alice.dsn);
    await client.query('create view made as select * from pets');
    await expect(client.query("update made set owner = 'alice'")).rejects.toThrow('cannot update view');
    expect(await owners()).toEqual(['alice', 'bob']);
  });

  it.each([
    'create temp view v as table pets; alter index v rename to made',
    'alter index pets rename to made',
    'create table if not exists north.log_index () inherits (pets); set search_path = north, public; alter table log_index rename to made',
    'create table made (id int not null, owner text); alter table pets inherit made',
    'create table made (id int not null, owner text); alter table made inherit pets',
    'create table made (id int not null, owner text) partition by range (id); alter table made attach partition pets default',
  ])('does not let another name loosen them: %s', async (sql) => {
    const replies = await (await login(world.mayAlter)).query(`${sql}; update made set owner = 'eve'`);
    expect(errorOf(replies)?.message).toContain('open to more writes under the other name');
    expect(await owners()).toEqual(['alice', 'bob']);
  });

  it('renames an index by the permission for its table', async () => {
    expect(
      errorOf(await (await login(world.mayAlter)).query('alter index pets_pkey rename to pets_key')),
    ).toBeUndefined();
  });

  it('answers a checked write as the server answers a plain one', async () => {
    const script = (sql: string) => [
      ...[
        parse(sql, 's'),
        ask('S', 's'),
        bind([], { statement: 's', portal: 'p', binary: true }),
        ask('P', 'p'),
        execute('p', 1),
        sync(),
      ],
      ...[parse('select 1'), ask('S'), bind(), ask('P'), execute(), sync()],
      ...[frontend.query(`${sql}; select 2; ${sql}`), frontend.query(' '.repeat(MAX_INLINE_BYTES) + sql)],
    ];
    const messages = script("insert into pets (owner) values ('alice'), ('alice')");
    await world.admin.query(`grant usage on schema public to public; grant all on pets, pets_id_seq to public`);
    const direct = await Wire.login(world.postgres, ACCOUNTS.trust.user);
    const [ours, theirs] = await Promise.all(
      [await login(), direct].map((wire) => wire.send(...messages).until('Z', 4)),
    );
    expect(typesOf(ours)).toBe('1tn2nCZ1tT2TDCZCTDCCZCZ');
    expect(ours).toEqual(theirs);
  });

  it('takes conditions from an HTTP agent, also for a statement that is already prepared', async () => {
    const { agent } = world;
    agent.tables.pets = { allowed: true };
    agent.allowWrites();
    const client = await connect(world.byHttp, world.alice.dsn);
    const give = (owner: string) =>
      client.query({ text: 'update pets p set owner = $1', name: 'give', values: [owner] });
    expect((await give('carol')).rowCount).toBe(2);
    agent.operations.update = ({ tableName, action }) =>
      action === 'update' ? where(`${tableName}.id = 1`, "owner like 'c%'") : { allowed: false };
    expect(await give('cyril')).toMatchObject({ rowCount: 1, rows: [], fields: [] });
    await expect(give('dave')).rejects.toMatchObject({ code: '42501' });
    await expect(client.query('alter table pets add more int')).rejects.toThrow('the alter permission');
    expect(await owners()).toEqual(['cyril', 'carol']);
  });

  it('is explained by /permissionapply, also when it refuses', async () => {
    const { api } = world.byTable;
    const username = await api.username(world.alice);
    const { status, body } = await api.post('/permissionapply', { username, sql: 'delete from pets; delete from log' });
    expect([status, body.tables]).toEqual([
      403,
      [
        { table: 'pets', operation: 'delete', decision: 'filter', condition: "pets.owner = 'alice'" },
        { table: 'pets', operation: 'read', decision: 'allow' },
        { table: 'log', operation: 'delete', decision: 'deny' },
      ],
    ]);
  });

  describe('with the schema in the queries', () => {
    it.each([
      ['table north.shared', [['1']]],
      ['update north.shared set id = 5 returning id', [['5']]],
      ['set search_path = north; table only_here', [['3']]],
      ['table south.shared', 'permission denied for table "shared"'],
      ['delete from south.shared', 'the delete permission'],
      ['set search_path = south; table shared', 'its schema is not clear'],
      ['set search_path = south; copy shared to stdout', 'its schema is not clear'],
      ['set search_path = south; create table only_here ()', 'its schema is not clear'],
      ['alter table north.only_here set schema south', 'the alter permission'],
    ])('%s', async (sql, expected) => {
      const replies = await (await login(world.schemas)).query(sql);
      if (typeof expected !== 'string') expect([errorOf(replies), rowsOf(replies)]).toEqual([undefined, expected]);
      else expect([errorOf(replies)?.message, rowsOf(replies)]).toEqual([expect.stringContaining(expected), []]);
    });

    it.each([
      'create view log as table public.pets',
      'create table log () inherits (public.pets)',
      'create view north.v as table public.pets; alter view v rename to log',
    ])('does not judge a new relation by a namesake elsewhere: %s', async (sql) => {
      const wire = await login(world.schemasMayCreate);
      const replies = await wire.query(`set search_path = north; ${sql}; insert into north.log (owner) values ('eve')`);
      expect(errorOf(replies)?.message).toContain('its schema is not clear');
      expect(await owners()).toEqual(['alice', 'bob']);
    });

    it('gives a new table nothing by the policy of an older one of its name', async () => {
      const wire = await login(world.schemas);
      await wire.query('set search_path = south; table north.only_here');
      await world.admin.query("create table south.only_here as select 'secret'");
      expect(JSON.stringify(rowsOf(await wire.query('table only_here')))).not.toContain('secret');
      expect(String((await wire.query('copy only_here to stdout')).map(({ body }) => body))).not.toContain('secret');
    });
  });
});
