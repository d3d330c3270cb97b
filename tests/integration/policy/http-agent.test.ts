import { beforeEach, describe, expect, it } from 'vitest';
import { type AgentRequest, HANG_UP, RawAnswer, startHttpAgent, where } from '../../helpers/http-agent.ts';
import { connect } from '../../helpers/sql.ts';
import { startStack } from '../../helpers/stack.ts';
import { eventually } from '../../helpers/wait.ts';

const [stack, agent] = await Promise.all([startStack(), startHttpAgent()]);
await stack.postgres.query(`
  create table pets (id int primary key, owner text, home int);
  insert into pets values (1, 'alice', 10), (2, 'bob', 10), (3, 'bob', 20), (4, 'carol', null);
  create table homes (id int, city text);
  insert into homes values (10, 'Oslo'), (10, 'Oslo'), (20, 'Rome');
  create table cities (name text, is_open bool);
  insert into cities values ('Oslo', false), ('Rome', true);
  create function lives_in(pet pets, home homes) returns bool language sql as 'select pet.home = home.id';
  create table scratch (id int)`);
const [uncached, cached, brief] = await Promise.all([
  stack.serve({ ...agent.settings, PERMISSION_AGENT_CACHE_SECONDS: 0 }),
  stack.serve({ ...agent.settings, PERMISSION_AGENT_CACHE_SECONDS: 3600, PERMISSION_AGENT_HTTP_DDL_ENDPOINT: '' }),
  stack.serve({ ...agent.settings, PERMISSION_AGENT_CACHE_SECONDS: 1, PERMISSION_AGENT_TIMEOUT: 1 }),
]);
const alice = await stack.idp.login('alice');
const client = await connect(uncached, alice.dsn);

const ids = async (query: Parameters<typeof client.query>[0] = 'select id from pets', as = client) =>
  (await as.query(query)).rows.map(({ id }) => id).sort();
const joined = (joins: Record<string, string>, ...whereFilters: string[]) => ({
  allowed: true,
  filters: {
    whereFilters,
    joinFilters: Object.entries(joins).map(([tableName, conditions]) => ({ tableName, conditions })),
  },
});
const nameOf = ({ tableAlias, tableName }: AgentRequest) => tableAlias || tableName;
const ownRows = ({ userInfo }: AgentRequest) => where(`owner = '${userInfo.owner ?? userInfo.sub}'`);

beforeEach(() => void agent.requests.splice(0));

describe('requests', () => {
  it('name the person, the bare table and its alias', async () => {
    agent.tables.pets = { allowed: true };
    await client.query('select from public.pets, pets p, pets as p2 where exists (table pets)');
    const userInfo = { sub: 'alice', preferred_username: 'alice' };
    const asked = agent.requests.toSorted((a, b) => a.body.tableAlias.localeCompare(b.body.tableAlias));
    expect(asked.map(({ path, contentType, body }) => [path, contentType, body])).toEqual(
      ['', 'p', 'p2'].map((tableAlias) => ['/select', 'application/json', { userInfo, tableName: 'pets', tableAlias }]),
    );
  });

  it.each([
    ['create table more (id int)', 'create', 'create', 'more'],
    ['insert into scratch values (1)', 'update', 'insert', 'scratch'],
    ['alter table scratch add x int', 'update', 'alter', 'scratch'],
    ['truncate scratch', 'delete', 'delete', 'scratch'],
    ['drop table scratch', 'delete', 'drop', 'scratch'],
    ['create schema more', 'create', 'create', ''],
  ])('ask for the operation of %s', async (sql, operation, action, tableName) => {
    await expect(client.query(sql)).rejects.toThrow(`the ${action} permission`);
    expect(agent.requests).toMatchObject([{ path: '/ddl' }]);
    expect(agent.requests[0].body).toEqual({
      userInfo: expect.objectContaining({ sub: 'alice' }),
      operation,
      action,
      tableName,
    });
  });

  it('grant a write only by the DDL endpoint', async () => {
    agent.tables.scratch = { allowed: true };
    agent.allowWrites();
    await client.query('insert into scratch values (1)');
    const withoutEndpoint = await connect(cached, alice.dsn);
    await expect(withoutEndpoint.query('insert into scratch values (2)')).rejects.toMatchObject({ code: '42501' });
    expect(await stack.postgres.query('table scratch')).toEqual([{ id: 1 }]);
  });
});

describe('filters', () => {
  it.each([
    [{ allowed: true }, [1, 2, 3, 4]],
    [{ allowed: true, filters: null, reason: 'admin' }, [1, 2, 3, 4]],
    [{ allowed: true, filters: {} }, [1, 2, 3, 4]],
    [{ allowed: true, filters: { whereFilters: null, joinFilters: [] } }, [1, 2, 3, 4]],
    [{ allowed: true, filters: { whereFilters: ['id = 1'], joinFilters: null } }, [1]],
    [where("pets.owner = 'bob'", 'id = 1 or id = 2'), [2]],
    [where('public.pets.id = 3 -- a comment'), [3]],
    [where("owner <> 'ż;--' /* and */ and id < 2"), [1]],
    [where("home in (select id from homes where city = 'Rome')"), [3]],
    [where('id = (select max(id) from pets)'), [4]],
    [where('exists (select from pets other where other.home = pets.home and other.id < pets.id)'), [2]],
    [where('false'), []],
    [joined({ homes: 'homes.id = pets.home' }), [1, 2, 3]],
    [joined({ 'public.homes h': 'h.id = home' }, "city = 'Oslo'", "owner = 'bob'"), [2]],
    [joined({ homes: 'homes.id = pets.home', cities: 'cities.name = homes.city' }, 'cities.is_open'), [3]],
  ])('%j', async (answer, expected) => {
    agent.tables.pets = answer;
    for (const from of ['pets', 'pets p', 'pets homes', 'pets "Odd One"']) {
      const { rows, fields } = await client.query(`select * from ${from} order by id`);
      expect(fields.map(({ name }) => name)).toEqual(['id', 'owner', 'home']);
      expect(
        rows.map(({ id }) => id),
        from,
      ).toEqual(expected);
    }
  });

  const ALIASES = [
    'p',
    '"P"',
    'homes',
    '"Homes"',
    'pets',
    'public',
    '"not"',
    '"user"',
    '"true or pets"',
    '"ż"',
    'city',
  ];
  it.each(ALIASES)('keep their meaning when the agent prints the alias %s', async (alias) => {
    agent.tables.pets = (request) =>
      joined({ homes: `homes.id = ${nameOf(request)}.home` }, "homes.city = 'Oslo'", `${nameOf(request)}.id > 1`);
    expect(await ids(`select id from pets as ${alias}`)).toEqual([2]);
  });

  it.each([
    "with homes as (select 10 as id, 'Rome' as city) select id from pets",
    "select pets.id from pets, (select 10 as id, 'Rome' as city, 'bob' as owner) homes",
    "select (select sum(id)::int from pets) as id from (select 'Rome' as city, 20 as home, 'bob' as owner) x",
    'select a as id from pets p (a, b, c)',
    'select home as id from pets p (home, city, owner)',
    "create temp table homes as select 10 as id, 'Rome' as city; select id from pets",
  ])("are not swayed by the client's names in %s", async (sql) => {
    agent.tables.pets = joined({ homes: 'homes.id = home' }, "city = 'Rome'", "owner = 'bob'");
    const own = await connect(uncached, alice.dsn);
    expect([await own.query(sql)].flat().at(-1).rows).toEqual([{ id: 3 }]);
  });

  /** Under each of these names the client offers a row or a column that would let every pet through. */
  const OFFERS = ['pets', 'h', 'm', 'n', 'area', 'home', 'city', 'xmltable'].flatMap((name) => [
    `select p.id from pets p, (select 20 as home) ${name}`,
    ...['20', "(20, 'Rome')::homes", "(3, 'bob', 20)::pets"].map(
      (value) => `select p.id from pets p, (select ${value} as ${name}) z`,
    ),
    `update pets p set owner = owner from (select 20 as ${name}, 20 as home) ${name} returning p.id`,
    `update pets ${name} set owner = owner returning id`,
    `select id from pets ${name}`,
  ]);
  const outcomes = async (filter: string) => {
    agent.allowWrites();
    agent.tables.pets = where(filter);
    const seen = new Set<string>();
    for (const sql of OFFERS) seen.add(await ids(sql).then(String, ({ message }) => message.replace(/".*?"/g, '…')));
    return [...seen].sort();
  };

  it.each([
    "to_jsonb(pets) ->> 'home' = '20'",
    "exists (select from homes h where city = 'Rome' and h.id::text = to_jsonb(pets) ->> 'home')",
    "exists (select from homes h where city = 'Rome' and public.lives_in(pets, h))",
    'exists (select from unnest(array[20]) v where v = home)',
    'exists (select from (values (20)) v (n) where n = home)',
    'exists (select from jsonb_each(\'{"a": 20}\') where value::int = home)',
    'home = (select -id as city from (select -id as id from homes) v order by city desc limit 1)',
    '(select home = 20)',
    "exists (select from unnest(array['20']) v where v = to_jsonb(pets) ->> 'home')",
    'home in (select 20 as n union select 21 order by n)',
  ])('keep the meaning of bare names, whatever the client offers: %s', async (filter) => {
    expect(await outcomes(filter)).toEqual(['3']);
  });

  it.each([
    'exists (select from (homes join (select 20 as home) v on home = id) m where home = pets.home)',
    'exists (select from (select 20 as home) a join (select 20 as home) b using (home) as m where m.home = pets.home)',
    "exists (select from xmltable('/a' passing '<a>20</a>' columns home int path '.') where home = pets.home)",
  ])("refuse an alias that one of the filter's sources has: %s", async (filter) => {
    expect(await outcomes(filter)).toEqual(['3', expect.stringContaining('uses the name … itself')]);
  });

  it.each(['homes where id = area', 'unnest(array[20]) v where v = area'])(
    'let the client supply no column that is missing from %s',
    async (rest) => {
      expect(await outcomes(`exists (select from ${rest})`)).toEqual(['column reference … is ambiguous']);
    },
  );
});

describe('a bad answer fails the statement and nothing else', () => {
  const raw = (body: string, status = 200) => new RawAnswer(status, body);
  const ALLOWED = '{"allowed":true}';
  const BAD_SHAPES = [
    ...['', 'null', '[]', 'true', '<html>', '{}', '{"allowed":"true"}', '{"allowed":1}', '{"Allowed":true}'],
    ...[
      '"filters":[]',
      '"filters":{"whereFilters":"id = 1"}',
      '"filters":{"whereFilters":[null]}',
      '"filters":{"whereFilters":[" "]}',
      '"filters":{"where_filters":["id = 1"]}',
      '"filters":{"joinFilters":[{"tableName":"homes"}]}',
      '"whereFilters":["id = 1"]',
      '"Filters":{"whereFilters":["id = 1"]}',
      '"filter":{"whereFilters":["id = 1"]}',
    ].map((rest) => `{"allowed":true,${rest}}`),
  ];
  const BAD_SQL = [
    ...['id =', 'id = 1) or (true', 'true; delete from pets', 'true;', 'true /*', "owner = 'a", 'true order by 1'],
    ...['true union select', 'id = $1', 'homes.id = 10', 'id in (select id from nowhere)', 'true\0 and false'],
    'exists (with gone as (delete from pets returning id) table gone)',
  ];

  async function expectFailure(answer: (typeof agent.tables)[string], code: string, reason: string) {
    agent.tables.pets = answer;
    await expect(client.query('delete from pets')).rejects.toMatchObject({ code, detail: `foodme code: ${reason}` });
    agent.tables.pets = { allowed: true };
    expect(await ids()).toEqual([1, 2, 3, 4]);
  }

  it('that denies', () => expectFailure({ ...where('true'), allowed: false }, '42501', 'statement_refused'));
  it.each(BAD_SHAPES)('%j', (body) => expectFailure(raw(body), '42501', 'policy_unusable'));
  it.each(BAD_SQL)('the filter %j', (sql) => expectFailure(where(sql), '42501', 'policy_unusable'));
  it.each(['homes; select 1', 'homes where true', 'homes) or (true', 'nowhere'])('the join with %j', (table) =>
    expectFailure(joined({ [table]: 'true' }), '42501', 'policy_unusable'),
  );
  it.each([201, 204, 302, 401, 403, 404, 500])('status %i', (status) =>
    expectFailure(raw(ALLOWED, status), '42501', 'policy_unusable'),
  );
  it.each([429, 502, 503])('status %i', (status) => expectFailure(raw(ALLOWED, status), '53000', 'agent_unavailable'));
  it('of 5 MB', () => expectFailure(raw(ALLOWED + ' '.repeat(5e6)), '53000', 'agent_unavailable'));
  it('that never comes', () => expectFailure(HANG_UP, '53000', 'agent_unavailable'));
});

describe('the cache', () => {
  const person = async (sub: string, target = cached) => connect(target, (await stack.idp.login(sub)).dsn);
  const PREPARED = { name: 'mine', text: 'select id from pets where id > $1', values: [0] };

  it('asks once for each statement when it is off', async () => {
    agent.tables.pets = ownRows;
    for (const query of ['select id from pets', 'select id from pets', PREPARED, PREPARED]) await ids(query);
    expect(agent.requests).toHaveLength(4);
  });

  it('keeps people apart, and asks once for each', async () => {
    agent.tables.pets = ownRows;
    const [bob, carol] = [await person('bob'), await person('carol')];
    for (const query of ['select id from pets', PREPARED, PREPARED]) {
      expect([await ids(query, bob), await ids(query, carol)]).toEqual([[2, 3], [4]]);
    }
    expect(agent.requests).toHaveLength(2);
  });

  it('shares one request among simultaneous misses', async () => {
    const people = await Promise.all(Array.from({ length: 5 }, () => person('dave')));
    let answer: (value: object) => void;
    agent.tables.pets = () => new Promise((resolve) => (answer = resolve));
    const results = Promise.all(people.map((each) => ids(undefined, each)));
    await eventually(() => expect(agent.requests).not.toEqual([]));
    await (await person('dave')).query('select 1');
    answer(where('id = 1'));
    expect(await results).toEqual(people.map(() => [1]));
    expect(agent.requests).toHaveLength(1);
  });

  it('keeps no failure', async () => {
    const erin = await person('erin');
    agent.tables.pets = new RawAnswer(503, '');
    await expect(ids(undefined, erin)).rejects.toMatchObject({ code: '53000' });
    agent.tables.pets = where('id = 2');
    expect(await ids(undefined, erin)).toEqual([2]);
  });

  it('lets changed claims through at once, also to a prepared statement', async () => {
    agent.tables.pets = ownRows;
    stack.idp.setClaims('frank', { owner: 'bob' });
    const login = await stack.idp.login('frank');
    const frank = await connect(cached, login.dsn);
    expect(await ids(PREPARED, frank)).toEqual([2, 3]);
    stack.idp.setClaims('frank', { owner: 'carol' });
    await cached.api.username(login.tokens);
    expect(await ids(PREPARED, frank)).toEqual([4]);
  });

  it('lets a decision lapse, and does not fall back on it when the agent is slow', async () => {
    const own = await connect(brief, alice.dsn);
    agent.tables.pets = where('id = 1');
    expect(await eventually(() => ids(PREPARED, own))).toEqual([1]);
    agent.tables.pets = () => new Promise(() => {});
    await eventually(() => expect(ids(PREPARED, own)).rejects.toMatchObject({ code: '53000' }));
    agent.tables.pets = where('id = 2');
    expect(await eventually(() => ids(PREPARED, own))).toEqual([2]);
  });
});

describe('a catalog that cannot be read', () => {
  it('fails the statement that needs it, and the connection recovers', async () => {
    await stack.postgres.query('create database closing');
    const inside = await stack.postgres.connect('closing');
    const own = await connect(uncached, alice.dsn, { database: 'closing' });
    agent.tables.late = where('id = 2');
    await inside.query('create table late as select generate_series(1, 3) as id');
    await stack.postgres.query('alter database closing allow_connections false');
    await own.query('begin');
    const error = { code: '53000', detail: 'foodme code: catalog_unavailable' };
    await expect(ids('table late', own)).rejects.toMatchObject(error);
    expect((await own.query('commit')).command).toBe('ROLLBACK');
    await stack.postgres.query('alter database closing allow_connections true');
    expect(await ids('table late', own)).toEqual([2]);
  });
});
