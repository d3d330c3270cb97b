import { beforeAll, expect, it } from 'vitest';
import { IS_MYSQL } from '../../helpers/mariadb.ts';
import { describeWith } from '../../helpers/suite.ts';
import { Generator } from './differential/generator.ts';
import { outcomeOf, type Pair, startPair } from './differential/pair.ts';
import { POISON } from './differential/schema.ts';
import { MISTAKES, REFUSED, UNSEEN, WRITTEN } from './differential/written.ts';

/** For a longer search: FOODME_TEST_SEEDS="4 5 6". */
const SEEDS = (process.env.FOODME_TEST_SEEDS ?? '1').split(' ').map(Number);
const STATEMENTS_FOR_EACH_SEED = 1_000;
const AGREEMENT = { differences: [], failures: [], refusals: [] };

const LOOKUPS = [
  'select * from large where id = 7',
  "select * from large where id = 7 and lower(name) = 'n7'",
  "select * from large where name = 'n7'",
  'select * from parts where id in (7, 8)',
  'select * from large l join parts p on p.ref = l.id where l.id = 7',
  'select * from large l left join parts p on p.ref = l.id where l.id between 7 and 9',
  "select * from large l join parts p on p.ref = l.id where l.id = 7 and lower(p.name) = 'n14'",
  // On MySQL, a table whose filter reads the target is materialised.
  ...(IS_MYSQL ? [] : ["update large l join parts p on p.ref = l.id set l.name = 'x' where l.id = 7"]),
  "update large set name = 'x' where id = 7",
  'delete from parts where id = 7',
];

describeWith(['mariadb', 'redis', 'opa'], 'MariaDB under a policy, beside a copy with only the visible rows', () => {
  let pair: Pair;
  beforeAll(async () => {
    pair = await startPair();
  });

  it('has hidden rows that give themselves away to an expression', async () => {
    for (const condition of ['code + 0', 'value * 2', 'month(date)']) {
      const outcome = await outcomeOf(pair.observer, `select count(*) from toys where ${condition} > 1`);
      expect(JSON.stringify(outcome)).toMatch(new RegExp(`${POISON.source}|out of range`));
    }
  });

  it('agrees on the written statements', async () => {
    const result = await pair.compare(WRITTEN);
    expect(WRITTEN.length).toBeGreaterThan(150);
    expect(result).toEqual(AGREEMENT);
  });

  it('refuses under 2% of the written statements', async () => {
    const { refusals } = await pair.compare(REFUSED);
    expect(refusals).toHaveLength(REFUSED.length);
    expect(refusals.length / (WRITTEN.length + REFUSED.length)).toBeLessThan(0.02);
  });

  it.each(UNSEEN)('has no SQL to send for: %s', async (sql) => {
    const { status, body } = await pair.preview(sql);
    expect([400, 403]).toContain(status);
    expect(body).not.toHaveProperty('new_sql');
  });

  it('fails where the copy does, with the same error number', async () => {
    const { differences, failures, refusals } = await pair.compare(MISTAKES);
    expect(failures).toHaveLength(MISTAKES.length);
    expect([...differences, ...refusals]).toEqual([]);
  });

  it.each(SEEDS)('agrees on the statements generated from seed %i', { timeout: 180_000 }, async (seed) => {
    const generator = new Generator(seed);
    const cases = Array.from({ length: STATEMENTS_FOR_EACH_SEED }, () => generator.statement());
    const result = await pair.compare(cases);
    expect(result).toEqual(AGREEMENT);
  });

  it('fails for reading its target only where the filter of one target reads another', () => {
    const ours = pair.unrunnable.filter(({ isOurs }) => isOurs).map(({ sql }) => sql);
    expect(ours).toEqual(IS_MYSQL ? ["update pets p join toys t on t.ref = p.id set p.name = 'a', t.name = 'b'"] : []);
  });

  it.each(LOOKUPS)('keeps the indexes of: %s', async (sql) => {
    const { status, body } = await pair.preview(sql);
    expect({ status, body }).toEqual({
      status: 200,
      body: { sql, new_sql: expect.stringContaining('alice'), tables: expect.any(Array) },
    });
    const steps: { rows: number }[] = await pair.mariadb.query(`explain ${body.new_sql}`);
    expect(steps.filter(({ rows }) => Number(rows) > 10)).toEqual([]);
  });

  it('previews SQL that gives the rows that the forwarder does, and runs none of it', async () => {
    const sql = 'select p.id, concat(p.name, "é"), t.id from pets p left join toys t on t.code + 0 = p.id';
    const { body } = await pair.preview(sql);
    expect(await outcomeOf(pair.observer, body.new_sql)).toEqual(await outcomeOf(pair.filtered, sql));
    expect((await pair.preview('delete from kinds')).status).toBe(200);
    expect(await pair.mariadb.query('select id from kinds')).toHaveLength(5);
  });

  it.each([
    ['select * from secrets', 403],
    ["select load_file('x')", 403],
    ['select (1', 400],
  ])('answers a preview of %s with %i', async (sql, status) => {
    expect((await pair.preview(sql)).status).toBe(status);
  });
});
