import { describe, expect, it } from 'vitest';
import { startHttpAgent, where } from '../../helpers/http-agent.ts';
import { connect } from '../../helpers/sql.ts';
import { startStack } from '../../helpers/stack.ts';
import { FILTERS, INVALID } from './agent-filters.ts';

const [stack, agent] = await Promise.all([startStack(), startHttpAgent()]);
await stack.postgres.query(`
  create type addr as (city text, zip int);
  create table pets (id int primary key, owner text, home int, tags text[], addr addr, "Żółw" int, path text, meta jsonb);
  insert into pets values (1, 'alice', 10, '{a,b}', ('Oslo', 1), 1, 'x', '{"a":10}'), (2, 'bob', 9, '{b}', ('Oslo', 2), 2, 'y', '{"a":1}'),
    (3, 'bob', 20, '{c}', ('Rome', 3), 3, 'z', '{"a":20}'), (4, 'carol', null, null, null, null, null, null);
  create table homes (id int primary key, city text, parent int, "Größe" int);
  insert into homes values (9, 'Bern', null, 1), (10, 'Oslo', 9, 2), (20, 'Rome', 10, 3);
  create table grants (home int, owner text, level int);
  insert into grants values (20, 'bob', 1), (20, 'bob', 2), (10, 'zed', 1);
  create table blocked as select 'bob' as blocked;
  create function is_bob(pets) returns bool language sql as $$select $1.owner = 'bob'$$;
  create schema archive;
  create table archive.pets as select 3 as id, 'bob' as owner, 1 as level;
  create table archive.rooms as select 20 as id, 1 as n;
  create schema other;
  create table other.blocked (x int)`);
const foodme = await stack.serve({ ...agent.settings, PERMISSION_AGENT_CACHE_SECONDS: 0 });
const alice = await stack.idp.login('alice');
agent.allowWrites();
const [plain, shadowing] = await Promise.all([connect(foodme, alice.dsn), connect(foodme, alice.dsn)]);
for (const table of ['pets', 'homes', 'blocked']) {
  agent.tables[table] = { allowed: true };
  await shadowing.query(`create temp table ${table} (x int)`);
}

const OFFER = "(select 1 as h, 1 as g, 1 as r, 2 as level, 'Rome' as city, 1 as pets, 1 as n, 1 as blocked, 1 as zip)";
const STATEMENTS = [
  [plain, 'select id from pets'],
  [plain, 'select id from public.pets'],
  [plain, 'select id from pets p'],
  [plain, 'select a as id from pets homes (a, home, id)'],
  [plain, `select z.id from ${OFFER} o, lateral (select id from pets p) z`],
  [plain, `update pets p set owner = p.owner from ${OFFER} homes returning p.id`],
  [shadowing, 'select id from public.pets'],
  [shadowing, `select p.id from public.pets p, ${OFFER} o`],
] as const;

const outcome = (rows: Promise<{ id: number }[]>) =>
  rows.then(
    (found) => found.map(({ id }) => id).sort(),
    () => 'error',
  );

describe("an agent's filter", () => {
  it.each([...FILTERS, ...INVALID])('means what it would in a plain WHERE: %s', async (filter) => {
    agent.tables.pets = where(filter);
    const expected = await outcome(stack.postgres.query(`select id from pets where ${filter}`));
    expect(expected === 'error').toBe(INVALID.includes(filter));
    for (const [client, sql] of STATEMENTS)
      expect(await outcome(client.query(sql).then(({ rows }) => rows)), sql).toEqual(expected);
  });
});
