import type { Preview, PreviewRequest } from '../../preview.ts';
import { readSnapshot } from '../../snapshots.ts';
import { Catalog, type ColumnFacts, plainColumn, type Snapshot } from './catalog.ts';
import { planSql } from './plan.ts';

/** For a database that no forwarder has described. */
const SERVERS = { mariadb: { isMariaDb: true, version: 101_100 }, mysql: { isMariaDb: false, version: 80_400 } };
/** Stands for the session's database when the request names none. */
const ANY_DATABASE = 'database';

/** Format 1 may have a list of columns in place of the tables. */
type Stored =
  Snapshot | (Omit<Snapshot, 'tables'> & { readonly columns: readonly [table: string, name: string, type: string][] });

function withTables(stored: Stored | undefined): Snapshot | undefined {
  if (!stored || 'tables' in stored) return stored;
  const tables = new Map<string, ColumnFacts[]>();
  for (const [table, name, type] of stored.columns)
    tables.set(table, [...(tables.get(table) ?? []), plainColumn(name, type)]);
  return { ...stored, tables: [...tables].map(([name, columns]) => ({ name, columns, isView: false, keys: [] })) };
}

export async function previewSql({ runtime, ask, authorize, database, sql }: PreviewRequest): Promise<Preview> {
  const { settings, store } = runtime;
  const snapshot = await readSnapshot<Stored>(store, database);
  const current = database ?? snapshot?.database ?? ANY_DATABASE;
  const plan = await planSql(Buffer.from(sql), {
    settings,
    server: snapshot?.server ?? SERVERS[settings.DESTINATION_DATABASE_TYPE === 'mysql' ? 'mysql' : 'mariadb'],
    foldsNames: snapshot?.foldsNames ?? false,
    database: current,
    ask,
    authorize: (name) => (name === current ? undefined : authorize(name)),
    catalog: async (name) =>
      new Catalog(withTables(name === current ? snapshot : await readSnapshot<Stored>(store, name))),
  });
  if (plan.refusal) throw plan.refusal;
  return { sql: String(plan.sql), isApproximate: !snapshot || !('tables' in snapshot) };
}
