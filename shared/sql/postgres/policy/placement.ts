import { parseSync } from 'libpg-query';
import { quoted } from '../../../errors/refusal.ts';
import { denied } from '../../../policy/denied.ts';
import { type Edits, originOf, type Span } from '../../edits.ts';
import { spend } from '../../effort.ts';
import { fromBytes, type Statement } from '../parser.ts';
import { as, findAll, type Node, walk } from '../tree.ts';
import { conjunctsOf } from './harmless.ts';
import type { TableItem } from './model.ts';
import { returnedBy } from './returning.ts';
import { Survey } from './survey.ts';
import { conflictWhere } from './writes.ts';

/** From the node's first part to the start of its last, parentheses aside. */
function reachOf(node: Node): Span {
  let [start, end] = [Infinity, 0];
  walk(node, (_, body) => {
    const { location = -1 } = body as { location?: number };
    if (location >= 0) [start, end] = [Math.min(start, location), Math.max(end, location)];
  });
  return { start, end };
}

/**
 * Reads the rewritten statement again, and refuses it unless each filter is a condition of its table's own query, and
 * each check is in its own RETURNING, and each of `upserts` has a guard for its whole WHERE. The edits go by guesses at
 * where nodes end, and a wrong guess must not leave a table bare.
 */
export function checkPlacement(
  statement: Statement,
  edits: Edits,
  filters: ReadonlyMap<TableItem, string>,
  checks: ReadonlyMap<TableItem, string> = new Map(),
  upserts: readonly TableItem[] = [],
): void {
  const { text, pieces } = edits.applyFrom(statement.source.bytes, statement);
  const byOrigin = new Map<number | undefined, TableItem>();
  for (const table of surveyOf(text)?.tables ?? []) {
    spend(pieces.length / 100);
    const origin = originOf(pieces, table.range.location ?? 0);
    if (origin !== undefined) byOrigin.set(origin + statement.start, table);
  }
  for (const [{ range }, check] of checks) {
    const level = byOrigin.get(range.location ?? 0)?.level;
    const isPlaced = findAll(level && returnedBy(level), 'CaseExpr').some(
      ({ location = 0 }) => text.startsWith(check, location) && originOf(pieces, location + 1) === undefined,
    );
    if (!isPlaced)
      throw denied(`the check for table ${quoted(range.relname ?? '')} cannot be placed in this statement`);
  }
  for (const { range } of upserts) {
    const level = byOrigin.get(range.location ?? 0)?.level;
    const guard = level && as(conflictWhere(level), 'CaseExpr');
    if (!guard || originOf(pieces, (guard.location ?? 0) + 1) !== undefined)
      throw denied(`the guard for table ${quoted(range.relname ?? '')} cannot be placed in this ON CONFLICT`);
  }
  const conjuncts = new Map<Node, Span[]>();
  for (const [{ range, level }, filter] of filters) {
    // An INSERT reads no rows, and its ON CONFLICT has a guard of another kind.
    if (level.type === 'InsertStmt') continue;
    const table = byOrigin.get(range.location ?? 0);
    // A subquery starts at one of the parentheses, and anything else after them all.
    const leads = [...Array((/^\(*/.exec(filter)?.[0].length ?? 0) + 1).keys()];
    const isPlaced = table?.level.clauses.some(({ node, scope, kind }) => {
      const filtersRows =
        kind === 'where' || kind === 'inner' || (table.place === 'target' && level.type === 'MergeStmt');
      if (!filtersRows || !scope.items.includes(table)) return false;
      conjuncts.set(node, conjuncts.get(node) ?? conjunctsOf(node).map(reachOf));
      return conjuncts.get(node)?.some(({ start, end }) => {
        const isInFilter = leads.some(
          (lead) => text.startsWith(filter, start - lead) && end < start - lead + filter.length,
        );
        return isInFilter && originOf(pieces, start + 1) === undefined;
      });
    });
    if (!isPlaced)
      throw denied(`the filter for table ${quoted(range.relname ?? '')} cannot be placed in this statement`);
  }
}

function surveyOf(text: string): Survey | undefined {
  let node: Node | undefined;
  try {
    const [only, another] = parseSync(fromBytes(text)).stmts ?? [];
    node = another ? undefined : only?.stmt;
  } catch {
    return undefined;
  }
  return node && new Survey(node);
}
