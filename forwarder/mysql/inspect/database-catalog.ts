import { createHash } from 'node:crypto';
import type { Runtime } from '../../../shared/runtime.ts';
import { Catalog, type ColumnFacts, type Key, type Snapshot } from '../../../shared/sql/mysql/policy/catalog.ts';
import { mayBeSame } from '../../../shared/sql/mysql/policy/spelling.ts';
import { ident } from '../../../shared/sql/mysql/quote.ts';
import type { Server } from '../../../shared/sql/mysql/tokens.ts';
import { CATALOG_SECONDS, type CatalogReader } from '../../catalog-cache.ts';
import { serverOf } from '../codec/handshake.ts';
import { asForwarder } from '../upstream/authenticate.ts';
import type { Row, Upstream } from '../upstream/upstream.ts';

const byTable = (rows: readonly Row[]): Map<string, string[][]> => {
  const grouped = new Map<string, string[][]>();
  for (const [table = '', ...values] of rows.map((row) => row.map((value) => value ?? ''))) {
    if (!grouped.get(table)?.push(values)) grouped.set(table, [values]);
  }
  return grouped;
};

/** `triggers` is the text of the table's BEFORE triggers. */
function columnOf(
  [name = '', type = '', declared = '', charset = '', extra = '', nullable, given = '']: string[],
  triggers: string,
  isMariaDb: boolean,
): ColumnFacts {
  // MariaDB prints a default as SQL, and MySQL marks one that is no constant. A BLOB's is always worked out as one.
  const constant = /(text|blob)$/.test(type) ? /^(NULL)?$/ : /^('.*'|b'[01]*'|[\d.e+-]*|NULL)$/s;
  const isExpression = isMariaDb ? !constant.test(given) : extra.includes('default_generated');
  const isNull = nullable === '1' && (isMariaDb ? given === 'NULL' : given === '');
  const expression = given.includes('`') ? 'row' : 'expression';
  const isTriggered = [...triggers.matchAll(/\bnew`?\s*\.\s*(?:`([^`]+)`|"([^"]+)"|([\w$\P{ASCII}]+))/giu)].some(
    (found) => mayBeSame(found[1] ?? found[2] ?? found[3] ?? '', name),
  );
  return {
    name,
    type,
    declared,
    charset,
    default: extra.includes('auto_increment') ? 'counter' : isExpression ? expression : isNull ? 'null' : 'other',
    isComputed: isTriggered || /(virtual|stored) generated|on update/.test(extra),
    isInvisible: extra.includes('invisible'),
    isFilledLate: nullable !== '1' && triggers !== '',
  };
}

function keysOf(rows: readonly string[][]): Key[] {
  const keys = new Map<string, Key>();
  for (const [name = '', isShared, column, isInvisible, expression = ''] of rows) {
    const part = column
      ? [column]
      : [...expression.matchAll(/`((?:[^`]|``)+)`/g)].map(([, each = '']) => each.replaceAll('``', '`'));
    const parts = [...(keys.get(name)?.parts ?? []), part];
    keys.set(name, { name, isUnique: isShared === '0', isInvisible: isInvisible === '1', parts });
  }
  return [...keys.values()];
}

function keyDetails({ isMariaDb, version }: Server): string {
  if (isMariaDb) return version >= 100600 ? "ignored = 'YES'" : 'FALSE';
  return version >= 80013 ? "is_visible = 'NO', expression" : 'FALSE';
}

export async function readSnapshot(upstream: Upstream, database: string): Promise<Snapshot> {
  const server = serverOf(upstream.greeting);
  const name = `_utf8mb4 X'${Buffer.from(database).toString('hex')}'`;
  const [[folds] = []] = await upstream.query(
    'SET NAMES utf8mb4, sql_quote_show_create = 1, sql_select_limit = 18446744073709551615; SELECT @@lower_case_table_names',
  );
  const read = async (list: string, rest: string): Promise<Map<string, string[][]>> =>
    byTable(await upstream.query(`SELECT ${list} FROM information_schema.${rest.replace('?', () => name)}`));
  // An empty default must not look like none.
  const columns = await read(
    `table_name, column_name, LOWER(data_type), column_type, character_set_name, LOWER(extra), is_nullable = 'YES', IF(column_default = '', '''''', column_default)`,
    'columns WHERE table_schema = ? ORDER BY 1, ordinal_position',
  );
  const keys = await read(
    `table_name, index_name, non_unique, column_name, ${keyDetails(server)}`,
    'statistics WHERE table_schema = ? ORDER BY 1, 2, seq_in_index',
  );
  const views = await read('table_name', "tables WHERE table_schema = ? AND table_type LIKE '%VIEW'");
  const triggers = await read(
    'event_object_table, action_statement',
    "triggers WHERE event_object_schema = ? AND action_timing = 'BEFORE'",
  );
  const functions = await read(
    'routine_name',
    "routines WHERE routine_schema = ? AND routine_type = 'FUNCTION' ORDER BY 1",
  );
  // MariaDB's JSON is LONGTEXT with this check.
  const checks = server.isMariaDb
    ? await read('table_name, check_clause', 'check_constraints WHERE constraint_schema = ?')
    : undefined;
  for (const [table, rows] of columns) {
    const clauses = new Set(checks?.get(table)?.flat());
    for (const row of rows)
      if (row[1] === 'longtext' && clauses.has(`json_valid(${ident(row[0] ?? '')})`)) row[2] = 'json';
  }
  const tables = [...columns].map(([table, rows]) => ({
    name: table,
    isView: views.has(table),
    columns: rows.map((row) => columnOf(row, String(triggers.get(table) ?? ''), server.isMariaDb)),
    keys: keysOf(keys.get(table) ?? []),
  }));
  return { database, server, foldsNames: folds !== '0', tables, functions: [...functions.keys()] };
}

export const catalogReader =
  (runtime: Runtime): CatalogReader<Catalog> =>
  async (database, knownVersion) => {
    const snapshot = await asForwarder(runtime, (upstream) => readSnapshot(upstream, database), CATALOG_SECONDS);
    const version = createHash('sha256').update(JSON.stringify(snapshot)).digest('base64');
    return version === knownVersion ? undefined : { version, catalog: new Catalog(snapshot) };
  };
