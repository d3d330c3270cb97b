import { beforeAll, describe, expect, it } from 'vitest';
import { MAX_INLINE_BYTES } from '../../../shared/sql/postgres/offload/plan-anywhere.ts';
import { describeWith, sourceOf } from '../../helpers/suite.ts';
import { eventually } from '../../helpers/wait.ts';
import { Wire } from '../../helpers/wire.ts';
import { errorOf, frontend, rowsOf } from '../../helpers/wire-messages.ts';
import { Generator } from './differential/generator.ts';
import { type Pair, startPair } from './differential/pair.ts';
import { CHAINS, LARGE_FILTERS, LARGE_SCHEMA, LOOKUPS } from './differential/plans.ts';
import { MISTAKES, writtenFor } from './differential/written.ts';

/** For a longer search: FOODME_TEST_SEEDS="4 5 6". */
const SEEDS = (process.env.FOODME_TEST_SEEDS ?? '1 2 3').split(' ').map(Number);
const STATEMENTS_FOR_EACH_SEED = 1_000;

function agreesOnWrittenStatements(pair: () => Pair) {
  it('agrees on the written statements', async () => {
    const cases = writtenFor(pair().version);
    const { differences, failures } = await pair().compare(cases);
    expect(cases.length).toBeGreaterThan(300);
    expect(failures).toEqual([]);
    expect(differences).toEqual([]);
  });

  it("fails where it does, with the same SQLSTATE and position in the client's text", async () => {
    const { differences, failures } = await pair().compare(MISTAKES);
    expect(failures).toHaveLength(MISTAKES.length);
    expect(differences).toEqual([]);
  });
}

describeWith(['postgres', 'redis', 'opa'], 'a Rego policy beside row-level security', () => {
  let pair: Pair;
  beforeAll(async () => {
    pair = await startPair();
  });

  agreesOnWrittenStatements(() => pair);

  it('agrees on long statements, which another thread plans', async () => {
    const padded = (each) => ({ ...each, sql: `/* é${' '.repeat(MAX_INLINE_BYTES)}*/ ${each.sql}` });
    const cases = [...writtenFor(pair.version).filter((_, at) => at % 4 === 0), ...MISTAKES].map(padded);
    const { differences } = await pair.compare(cases);
    expect(differences.map(({ sql, proxied }) => [sql.slice(MAX_INLINE_BYTES), proxied.message])).toEqual([]);
  });

  it('holds a long statement to the same refusals, and to a policy that has changed', async () => {
    const wire = await Wire.login(pair.foodme, pair.alice.dsn, { database: 'proxied' });
    const padding = ' '.repeat(10 * MAX_INLINE_BYTES);
    const failure = async (sql: string) => errorOf(await wire.query(padding + sql));
    expect(await failure('table pg_authid')).toMatchObject({
      code: '42501',
      message: expect.stringContaining('pg_authid'),
    });
    expect(await failure('selec 1')).toMatchObject({ code: '42601', position: String(padding.length + 1) });
    expect(await failure('prepare p as table pets')).toMatchObject({ code: '54000' });
    expect(await failure(`select ${'1 + '.repeat(50_000)}1`)).toMatchObject({ code: '54001' });

    await pair.postgres.query('create table changing as select 1 as id', 'proxied');
    await pair.opa.put({ 'policy.changing': 'allow := true' });
    await wire.send(frontend.parse(`${padding}table changing`, 'long'), frontend.sync()).until('Z');
    const rows = async () =>
      rowsOf(await wire.send(frontend.bind([], { statement: 'long' }), frontend.execute(), frontend.sync()).until('Z'));
    expect(await rows()).toEqual([['1']]);
    await pair.opa.put({ 'policy.changing': 'allow if data.tables.changing.id == 2' });
    await eventually(async () => expect(await rows()).toEqual([]));
  });

  it.each(SEEDS)('agrees on the statements generated from seed %i', { timeout: 180_000 }, async (seed) => {
    const generator = new Generator(seed);
    const cases = Array.from({ length: STATEMENTS_FOR_EACH_SEED }, () => generator.next());
    const { pairs, differences, failures } = await pair.compare(cases);
    const withRows = pairs.filter(({ secured }) => secured.outcome.results.some(({ tag }) => / [1-9]\d*$/.test(tag)));
    expect(differences.slice(0, 3)).toEqual([]);
    expect(failures.length).toBeLessThan(cases.length * 0.06);
    expect(withRows.length).toBeGreaterThan(cases.length / 2);
  });

  it.each([
    ["insert into pets (id, owner) values (50, 'bob') returning id", 'INSERT 0 1', '42501'],
    ["update pets set owner = 'bob' where id = 1", 'UPDATE 1', '42501'],
    ["insert into pets (id) values (13) on conflict (id) do update set label = 'x' where false", '42501', 'INSERT 0 0'],
    [
      "insert into pets (id) values (13) on conflict (id) do update set label = 'x' where pets.code::int = 1",
      '42501',
      '22P02',
    ],
    ['select ctid, * from pets p (a)', '42501', 'SELECT 8'],
  ])('differs on purpose: %s', async (sql, ours, theirs) => {
    const [{ proxied, secured }] = (await pair.compare([{ sql }])).pairs;
    const endings = [proxied, secured].map(({ outcome }) => outcome.error?.code ?? outcome.results[0].tag);
    expect(endings).toEqual([ours, theirs]);
  });

  describe('on a million rows', () => {
    type Plan = { Plans?: Plan[] } & Record<string, string>;
    const nodesOf = (plan: Plan): Plan[] => [plan, ...(plan.Plans ?? []).flatMap(nodesOf)];

    beforeAll(async () => {
      await pair.postgres.query(LARGE_SCHEMA);
      await pair.postgres.query('alter database postgres set plan_cache_mode = force_generic_plan');
      await pair.opa.put({ 'policy.few': 'allow if data.tables.few.team == 1', 'policy.open': 'allow := true' });
    });

    describe.each(Object.entries(LARGE_FILTERS))('filtered by %s', (_, rules) => {
      let wire: Wire;
      beforeAll(async () => {
        await pair.opa.put({ 'policy.huge': rules });
        // Decisions are cached for each person.
        wire = await Wire.login(pair.foodme, (await pair.idp.login(`reader ${_}`)).dsn);
      });

      /** With a parameter, both the plan for one value and the plan for any. */
      async function scansOf(sql: string) {
        const explain = 'explain (format json)';
        const runs = [
          await wire
            .send(frontend.statement(`${explain} ${sql}`, sql.includes('$1') ? ['7'] : []), frontend.sync())
            .until('Z'),
        ];
        if (sql.includes('$1'))
          runs.push(await wire.query(`deallocate all; prepare p as ${sql}; ${explain} execute p (7)`));
        expect(runs.map(errorOf).filter(Boolean), sql).toEqual([]);
        return runs
          .flatMap((replies) => nodesOf(JSON.parse(rowsOf(replies)[0][0])[0].Plan))
          .filter((node) => node['Node Type'].endsWith('Scan'));
      }

      it('keeps index plans', async () => {
        const unindexed: string[] = [];
        for (const sql of LOOKUPS) {
          const scans = (await scansOf(sql)).filter((scan) => /^(huge|open)$/.test(scan['Relation Name']));
          if (scans.length === 0 || !scans.every((scan) => scan['Index Cond'] ?? scan['Recheck Cond']))
            unindexed.push(sql);
          for (const scan of scans)
            if (scan['Relation Name'] === 'huge') expect(scan.Filter, sql).toMatch(/team|SubPlan/);
        }
        expect(unindexed).toEqual([]);
      });

      it("lets no chain of equalities carry a client's expression into a filtered scan", async () => {
        for (const sql of CHAINS) {
          const scans = (await scansOf(sql)).filter((scan) => scan['Relation Name'] === 'huge');
          expect(scans.map((scan) => scan.Filter).join(), sql).toMatch(/^[^/]*(team|SubPlan)[^/]*$/);
        }
      });
    });
  });
});

describeWith(['redis', 'opa'], 'a Rego policy beside the row-level security of Postgres 18', () => {
  let pair: Pair;
  beforeAll(async () => {
    pair = await startPair(sourceOf('postgres18'));
    expect(pair.version).toBeGreaterThanOrEqual(18);
  });

  agreesOnWrittenStatements(() => pair);
});
