import { notAllowed } from '../../../policy/denied.ts';
import { spend } from '../../effort.ts';
import type { Writer } from '../writer.ts';
import { callName, type TableRef } from './model.ts';
import type { Needs } from './needs.ts';
import { nameText } from './render.ts';
import { partsOf } from './spelling.ts';

export const LOOKUP_STEPS = 5;

/**
 * Marks the tables that an UPDATE or a DELETE may change, and returns the columns that are set in each. Where it takes a
 * column for one table's, it writes that table's name before it, so that the server cannot choose another.
 */
export function markTargets(
  { top, assigned }: Needs,
  hasColumn: (table: TableRef, column: string) => boolean,
  writer: Writer,
): Map<TableRef, string[]> {
  const tables = top?.tables ?? [];
  const columns = new Map<TableRef, string[]>();
  for (const path of assigned) {
    const [column = '', qualifier] = partsOf(path);
    spend(tables.length * (LOOKUP_STEPS + (qualifier?.length ?? 0)));
    const [only, another] = tables.filter((table) =>
      qualifier === undefined ? hasColumn(table, column) : callName(table).toLowerCase() === qualifier.toLowerCase(),
    );
    const isSure = only && !another;
    if (!isSure && top?.hasOtherSources) throw notAllowed('a write through a subquery');
    if (isSure && (tables.length > 1 || top?.hasOtherSources)) writer.replace(path, nameText(callName(only), column));
    for (const table of isSure ? [only] : tables) {
      table.isTarget = true;
      if (!columns.get(table)?.push(column)) columns.set(table, [column]);
    }
  }
  if (!tables.some(({ isTarget }) => isTarget)) throw notAllowed('a write through a subquery');
  return columns;
}
