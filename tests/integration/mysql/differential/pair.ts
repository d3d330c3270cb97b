import { isDeepStrictEqual } from 'node:util';
import type { Connection } from 'mysql2/promise';
import { connectMysql, IS_MYSQL, ROOT, startMariadbStack } from '../../../helpers/mariadb.ts';
import { ALL_WRITES, startOpa } from '../../../helpers/opa.ts';
import { LARGE_SCHEMA, POISON, POLICIES, schema, TABLES } from './schema.ts';

/** With values, it is prepared. */
export type Case = string | readonly [sql: string, ...values: (string | number | null)[]];
export type Pair = Awaited<ReturnType<typeof startPair>>;

/** More rules for some tables, with the SQL that gives the copy the same effect. */
export type Variant = {
  rules?: Record<string, string>;
  settings?: object;
  onBoth?: string;
  onCopy?: string;
  contents?: string;
};

const OPTIONS = {
  rowsAsArray: true,
  supportBigNumbers: true,
  dateStrings: true,
  jsonStrings: true,
  charset: 'utf8mb4_general_ci',
};
const CONTENTS = TABLES.map((table) => `select '${table}', ${table}.* from ${table}`).join(' union all ');
const READS_TARGET = 1093;
const WRITES = /^(with .*\) )?(insert|replace|update|delete) /i;
/** MySQL deprecates the way that the forwarder guards it. */
const UPSERT = /on duplicate key update/i;

const linesOf = (rows: unknown) => (rows as unknown[]).map((row) => JSON.stringify(row));

function isOrdered(sql: string): boolean {
  const outer = sql.replace(/\([^()]*\)/g, '');
  return outer === sql ? /order\s+by/i.test(sql) : isOrdered(outer);
}

export async function outcomeOf(client: Connection, sql: string, values: readonly unknown[] = []) {
  try {
    const [result, fields] = await (values.length > 0 ? client.execute(sql, values as string[]) : client.query(sql));
    // How often a row is warned of depends on the plan.
    const warnings = [...new Set(linesOf((await client.query('show warnings'))[0]))]
      .filter((line) => !(IS_MYSQL && UPSERT.test(sql) && line.includes('Setting user variables within expressions')))
      .sort();
    if (!Array.isArray(result)) return { affected: result.affectedRows, changed: result.changedRows, warnings };
    const rows = linesOf(result);
    return { names: fields.map(({ name }) => name), rows: isOrdered(sql) ? rows : rows.sort(), warnings };
  } catch (error) {
    const { errno, message } = error as { errno: number; message: string };
    return { errno, message };
  }
}

/** A forwarder to the database `app`, and a direct connection to `copy`, which has only the rows that alice may see. */
export async function startPair(variant: Variant = {}) {
  const [stack, opa] = await Promise.all([startMariadbStack(), startOpa()]);
  const { mariadb } = stack;
  const { rules = {}, onBoth: shared = 'do 0', onCopy = 'do 0', contents = CONTENTS } = variant;
  const contentsOf = async (client: Connection) => linesOf((await client.query(contents))[0]).sort();
  const extended = Object.entries(rules).map(([table, more]) => [table, `${POLICIES[table] ?? ''}\n${more}`]);
  const [foodme, login] = await Promise.all([
    stack.serve({ ...opa.settings, ...variant.settings }),
    stack.idp.login('alice'),
    opa.put({ ...ALL_WRITES, ...POLICIES, ...Object.fromEntries(extended) }),
    mariadb.query(
      `${schema('all')}; ${LARGE_SCHEMA}; ${shared}; create database copy; use copy; ${schema('visible')}; ${shared}; ${onCopy}`,
    ),
  ]);
  const username = await foodme.api.username(login);
  const [filtered, direct, observer] = await Promise.all([
    connectMysql(foodme, username, OPTIONS),
    connectMysql(mariadb, ROOT.user, { ...ROOT, ...OPTIONS, database: 'copy' }),
    connectMysql(mariadb, ROOT.user, { ...ROOT, ...OPTIONS }),
  ]);
  await observer.query('set session transaction isolation level read uncommitted');
  const visible = await contentsOf(direct);
  const hidden = (await contentsOf(observer)).filter((row) => !visible.includes(row));
  const onBoth = (sql: string) => Promise.all([filtered.query(sql), direct.query(sql)]);
  const preview = (sql: string) => foodme.api.post('/permissionapply', { username, sql, database: 'app' });

  const unrunnable: { sql: string; isOurs: boolean }[] = [];

  /** `failures` fail on the copy, and `refusals` are those that only the forwarder turns down. */
  async function compare(cases: readonly Case[]) {
    const [differences, failures, refusals]: unknown[][] = [[], [], []];
    for (const each of cases) {
      const [sql, ...values] = typeof each === 'string' ? [each] : each;
      const writes = WRITES.test(sql);
      if (writes) await onBoth('begin');
      const [got, wanted] = await Promise.all([
        outcomeOf(filtered, sql, values),
        outcomeOf(direct, sql.replace(/\bapp(`?\.)/g, 'copy$1'), values),
      ]);
      const [left, expected] = writes ? await Promise.all([contentsOf(observer), contentsOf(direct)]) : [hidden, []];
      if (writes) await onBoth('rollback');

      // MySQL lets no subquery read the target, be it the client's or a filter's. No row may have changed then.
      const readsTarget = IS_MYSQL && [got.errno, wanted.errno].includes(READS_TARGET);
      if (readsTarget && (!got.errno || isDeepStrictEqual(left.toSorted(), [...visible, ...hidden].sort()))) {
        unrunnable.push({ sql, isOurs: !wanted.errno });
        continue;
      }
      if (wanted.errno) failures.push({ sql, error: wanted.message });
      const isSame = wanted.errno
        ? got.errno === wanted.errno && !POISON.test(got.message ?? '')
        : isDeepStrictEqual(got, wanted);
      if (!isSame && got.errno && (await preview(sql)).status !== 200) refusals.push({ sql, error: got.message });
      else if (!isSame) differences.push({ sql, values, got, wanted });
      else if (!isDeepStrictEqual(left.toSorted(), [...expected, ...hidden].sort()))
        differences.push({ sql, values, left, expected });
    }
    return { differences, failures, refusals };
  }

  return { compare, preview, mariadb, filtered, direct, observer, hidden, unrunnable };
}
