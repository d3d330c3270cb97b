import type { Operation } from '../../../policy/agent.ts';
import { deniedTable } from '../../../policy/denied.ts';
import { unfitRowMark } from '../../../policy/permissions.ts';
import type { Edits, Span } from '../../edits.ts';
import { as, type Node, type NodeOf } from '../tree.ts';
import type { Extents } from './extents.ts';
import { FAIL_ON_CONFLICT } from './filtering.ts';
import { type Lookup, nameOfRange } from './lookup.ts';
import type { Level, TableItem } from './model.ts';
import { referenceTo } from './render.ts';

export type RowOperation = Extract<Operation, 'insert' | 'update' | 'delete'>;
/** SQL on the target's row, for each of its operations that has a condition. */
export type WriteConditions = Partial<Record<RowOperation, string>>;

export const ROW_OPERATIONS: readonly RowOperation[] = ['insert', 'update', 'delete'];
const MERGE_HAS_RETURNING = 170_000;

const clausesOf = ({ body }: Level): NodeOf<'MergeWhenClause'>[] =>
  ((body as NodeOf<'MergeStmt'>).mergeWhenClauses ?? []).map((clause) => as(clause, 'MergeWhenClause') ?? {});

const operationOf = ({ commandType }: NodeOf<'MergeWhenClause'>): RowOperation | undefined =>
  ROW_OPERATIONS.find((operation) => commandType === `CMD_${operation.toUpperCase()}`);

/** What a query does to its target. */
export function operationsOf(level: Level): RowOperation[] {
  if (level.type === 'InsertStmt')
    return level.body.onConflictClause?.action === 'ONCONFLICT_UPDATE' ? ['insert', 'update'] : ['insert'];
  if (level.type === 'MergeStmt') return [...new Set(clausesOf(level).flatMap((clause) => operationOf(clause) ?? []))];
  return level.type === 'UpdateStmt' ? ['update'] : ['delete'];
}

export const conflictWhere = ({ type, body }: Level): Node | undefined =>
  type === 'InsertStmt' ? body.onConflictClause?.whereClause : undefined;

/** What an existing row must meet to be touched at all. A MERGE, or an upsert with a WHERE, may still pass over it. */
export const reachOf = ({ level }: TableItem, conditions: WriteConditions): string | undefined =>
  level.type === 'MergeStmt' || conflictWhere(level) ? undefined : (conditions.update ?? conditions.delete);

/** True, or else an error: no boolean is spelt like the mark. concat keeps the planner from trying it early. */
const orFail = ({ range }: TableItem, condition: string): string =>
  `CASE WHEN ${condition} THEN true ELSE pg_catalog.concat('${unfitRowMark(range.relname ?? '')}')::pg_catalog.bool END`;

/** An expression for RETURNING that fails unless the new row meets the condition of whatever made it. */
export function checkOf(target: TableItem, { insert, update }: WriteConditions, lookup: Lookup): string | undefined {
  const { level, range } = target;
  if (insert === undefined && update === undefined) return undefined;
  const [onInsert = 'true', onUpdate = 'true'] = [insert, update];
  if (level.type === 'MergeStmt') {
    if ((lookup.catalog.snapshot?.serverVersion ?? MERGE_HAS_RETURNING) < MERGE_HAS_RETURNING)
      throw deniedTable(range.relname ?? '', 'the new rows of a MERGE cannot be checked before Postgres 17');
    const did = (action: string): string => `merge_action() OPERATOR(pg_catalog.=) '${action}'`;
    return orFail(
      target,
      `CASE WHEN ${did('INSERT')} THEN ${onInsert} WHEN ${did('UPDATE')} THEN ${onUpdate} ELSE true END`,
    );
  }
  if (operationsOf(level).length === 1 || insert === update) return orFail(target, insert ?? onUpdate);
  // A row that ON CONFLICT updated still carries its lock. Only an ordinary table can show that.
  const relations = lookup.relations(nameOfRange(range));
  if (relations.length === 0 || relations.some(({ kind }) => kind !== 'r'))
    return orFail(target, `${onInsert} AND ${onUpdate}`);
  const isNew = `${referenceTo(target)}.xmax OPERATOR(pg_catalog.=) 0`;
  return orFail(target, `CASE WHEN ${isNew} THEN ${onInsert} ELSE ${onUpdate} END`);
}

/** As under row-level security, an upsert fails on a visible row that it may not change only if its WHERE holds. */
export function guardUpsert(
  { level }: TableItem,
  { update }: WriteConditions,
  { extents, edits }: { extents: Extents; edits: Edits },
): void {
  const where = conflictWhere(level);
  if (!where || !update) return;
  edits.wrap(
    extents.expression(where),
    'CASE WHEN ',
    ` THEN CASE WHEN ${update} THEN true ELSE ${FAIL_ON_CONFLICT} END ELSE false END`,
  );
}

/** As under row-level security, a MERGE fails on a visible row that its clause may not change. */
export function guardMerge(
  target: TableItem,
  conditions: WriteConditions,
  visible: string | undefined,
  { extents, edits }: { extents: Extents; edits: Edits },
): void {
  const phrases = [
    { kind: 'MERGE_WHEN_MATCHED', words: ['when', 'matched'] },
    { kind: 'MERGE_WHEN_NOT_MATCHED_BY_SOURCE', words: ['when', 'not', 'matched', 'by', 'source'] },
  ];
  for (const { kind, words } of conditions.update || conditions.delete ? phrases : []) {
    const clauses = clausesOf(target.level).filter(({ matchKind }) => matchKind === kind);
    const found = extents.phrases(target, words);
    if (found.length !== clauses.length)
      throw deniedTable(target.range.relname ?? '', 'the clauses of this MERGE are not clear');
    for (const [at, clause] of clauses.entries()) {
      const operation = operationOf(clause);
      const condition = operation && conditions[operation];
      if (!condition) continue;
      const rest = ` THEN ${orFail(target, condition)} ELSE false END`;
      if (clause.condition) edits.wrap(extents.expression(clause.condition), 'CASE WHEN ', rest);
      else edits.wrap(found[at] as Span, '', ` AND CASE WHEN ${visible ?? 'true'}${rest}`);
    }
  }
}
