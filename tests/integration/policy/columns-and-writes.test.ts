import { beforeAll, expect, it } from 'vitest';
import { describeWith, sourceOf } from '../../helpers/suite.ts';
import { Generator } from './differential/generator.ts';
import { MASKS, ON_MASKS } from './differential/masked.ts';
import { type Pair, startPair } from './differential/pair.ts';
import { MERGES, ON_RULES, ROW_RULES } from './differential/row-rules.ts';

/** For a longer search: FOODME_TEST_SEEDS="4 5 6". */
const SEEDS = (process.env.FOODME_TEST_SEEDS ?? '1').split(' ').map(Number);
const GENERATED = 600;

function generated(seed: number, fits: (sql: string) => boolean) {
  const generator = new Generator(seed);
  const cases = [];
  while (cases.length < GENERATED) cases.push(...[generator.next()].filter(({ sql }) => fits(sql)));
  return cases;
}

describeWith(['postgres', 'redis', 'opa'], 'masks beside equivalent views', () => {
  let pair: Pair;
  beforeAll(async () => {
    pair = await startPair(undefined, MASKS);
  });

  it('agree on the written statements', async () => {
    const { differences, failures } = await pair.compare(ON_MASKS);
    expect(failures).toEqual([]);
    expect(differences).toEqual([]);
  });

  it.each(SEEDS)('agree on the statements generated from seed %i', { timeout: 180_000 }, async (seed) => {
    const cases = generated(
      seed,
      (sql) => /\b(pets|tags|kinds)\b/i.test(sql) && !/\b(ctid|merge|tablesample)\b/i.test(sql),
    );
    const { differences, failures } = await pair.compare(cases);
    // A view has no primary key to group by, and its ON CONFLICT reaches the rows that it hides.
    const unfair = ({ proxied, secured }) =>
      secured.outcome.error?.code === '42803' || proxied.message?.includes('ON CONFLICT');
    expect(differences.filter((each) => !unfair(each)).slice(0, 3)).toEqual([]);
    expect(failures.length).toBeLessThan(cases.length * 0.1);
  });
});

describeWith(['redis', 'opa'], 'rules for writes beside the policies of Postgres 18, with their WITH CHECK', () => {
  let pair: Pair;
  beforeAll(async () => {
    pair = await startPair(sourceOf('postgres18'), ROW_RULES);
  });

  it('agree on the written statements, of which many break a rule', async () => {
    const { differences, failures } = await pair.compare([...ON_RULES, ...MERGES]);
    expect(differences).toEqual([]);
    expect(failures.filter(({ message }) => !message.includes('row-level security'))).toEqual([]);
    expect(failures.length).toBeGreaterThan(25);
  });

  it.each(SEEDS)('agree on the writes generated from seed %i', { timeout: 180_000 }, async (seed) => {
    const cases = generated(seed, (sql) => /\b(insert|delete|set)\b/i.test(sql));
    const { pairs, differences, failures } = await pair.compare(cases);
    expect(differences.slice(0, 3)).toEqual([]);
    expect(failures.filter(({ message }) => message.includes('row-level security')).length).toBeGreaterThan(20);
    const changed = pairs.filter(({ secured }) => secured.outcome.results.some(({ tag }) => / [1-9]\d*$/.test(tag)));
    expect(changed.length).toBeGreaterThan(cases.length / 3);
  });
});
