import { quoted } from '../../../errors/refusal.ts';
import { deniedTable } from '../../../policy/denied.ts';
import { checkMaskedWrite } from '../../../policy/permissions.ts';
import type { Edits } from '../../edits.ts';
import { spend } from '../../effort.ts';
import { as, findAll, type Node, type NodeOf, namesOf } from '../tree.ts';
import type { Extents } from './extents.ts';
import type { Lookup } from './lookup.ts';
import type { MaskedTable } from './masks.ts';
import type { Item, Level, Scope, TableItem } from './model.ts';
import { isSameTable, type Names } from './names.ts';
import { nameText, referenceTo } from './render.ts';
import { isStarred, returnedBy, starsOf } from './returning.ts';
import type { Survey } from './survey.ts';

export interface TargetParts {
  readonly survey: Survey;
  readonly names: Names;
  readonly extents: Extents;
  readonly edits: Edits;
  readonly lookup: Lookup;
}

const namesIn = (list: Node[] | undefined): string[] => (list ?? []).map((entry) => as(entry, 'ResTarget')?.name ?? '');

/** The items of the queries between a reference and the target's. Undefined if it cannot see the target. */
function itemsBefore(target: TableItem, innermost: Scope | undefined): Item[] | undefined {
  const items: Item[] = [];
  for (let scope = innermost; scope; scope = scope.parent) {
    spend(scope.items.length);
    if (scope.items.includes(target)) return items;
    items.push(...scope.items);
  }
  return undefined;
}

/** Bare names in ORDER BY, DISTINCT ON and GROUP BY that an output has. The server looks no further out for those. */
function labelsUsedIn({ type, body }: Level): NodeOf<'ColumnRef'>[] {
  if (type !== 'SelectStmt') return [];
  const { sortClause = [], distinctClause = [], groupClause = [], targetList = [], larg } = body;
  // The server ignores the label of a star.
  const labels = new Set(namesIn(targetList.filter((entry) => !isStarred(as(entry, 'ResTarget')?.val))));
  return [...sortClause.map((each) => as(each, 'SortBy')?.node), ...distinctClause, ...groupClause]
    .flatMap((key) => as(key, 'ColumnRef') ?? [])
    .filter(({ fields = [] }) => fields.length === 1 && (larg || labels.has(namesOf(fields)[0] || '*')));
}

/** The columns that get a value of the client's own choice. `rows` is undefined for a query. */
function givenIn(
  listed: Node[] | undefined,
  rows: readonly Node[][] | undefined,
  { columns }: MaskedTable,
): readonly string[] {
  const isEmpty = (value: Node | undefined): boolean =>
    !value || !!as(value, 'SetToDefault') || !!as(value, 'A_Const')?.isnull;
  // A star stands for several values.
  const isPlain = rows && findAll(rows, 'A_Star').length === 0;
  return (listed ? namesIn(listed) : columns).filter((_, at) => !isPlain || !rows.every((row) => isEmpty(row[at])));
}

function checkAssignments({ level, range }: TableItem, masked: MaskedTable): void {
  const { targetList, onConflictClause, mergeWhenClauses, cols, selectStmt } = level.body as NodeOf<'UpdateStmt'> &
    NodeOf<'InsertStmt'> &
    NodeOf<'MergeStmt'>;
  const clauses = (mergeWhenClauses ?? []).map((clause) => as(clause, 'MergeWhenClause') ?? {});
  const [inserts, updates] = ['CMD_INSERT', 'CMD_UPDATE'].map((type) =>
    clauses.filter(({ commandType }) => commandType === type),
  );
  const assigned = [targetList, onConflictClause?.targetList, ...(updates ?? []).map((each) => each.targetList)];
  const rows = as(selectStmt, 'SelectStmt')?.valuesLists?.map((row) => as(row, 'List')?.items ?? []);
  const inserted = [
    ...(selectStmt ? givenIn(cols, rows, masked) : []),
    ...(inserts ?? []).flatMap(({ targetList, values = [] }) => givenIn(targetList, [values], masked)),
  ];
  checkMaskedWrite(range.relname ?? '', (column) => masked.masks.get(column), {
    assigned: assigned.flatMap(namesIn),
    inserted,
    isUpsert: onConflictClause?.targetList !== undefined,
  });
}

/**
 * A table that is written cannot be a subquery, so each name that could reach one of its masked values is replaced,
 * tied to another table, or refused. The stars of RETURNING are left to `writeReturning`.
 */
export function maskTarget(
  target: TableItem,
  masked: MaskedTable,
  { survey, names, extents, edits, lookup }: TargetParts,
): void {
  const { catalog } = lookup;
  const refuse = (why: string): Error => deniedTable(target.range.relname ?? '', `it has masks, so ${why}`);
  const own = referenceTo(target);
  const { returningClause, onConflictClause } = target.level.body as NodeOf<'InsertStmt'>;
  const leftAlone = new Set<object>([
    ...starsOf(target.level),
    ...findAll(onConflictClause?.infer, 'ColumnRef'),
    ...survey.levels.flatMap(labelsUsedIn),
  ]);
  const inReturning = new Set(findAll(returnedBy(target.level), 'ColumnRef'));
  if (returningClause?.options) throw refuse('RETURNING cannot have WITH');
  checkAssignments(target, masked);
  // A mask that was worked out on a namesake's value could hash a guess. The server names an XMLTABLE and the like by
  // rules of its own.
  const isNamesake = (item: Item): boolean => (item.name ?? (item.kind === 'function' && target.name)) === target.name;
  const everything = [...survey.levels.flatMap(({ items }) => items), ...survey.joins];
  const hasImpostor = everything.some((item) => isNamesake(item) && !isSameTable(item, target));

  for (const [reference, scope] of survey.scopes) {
    const nearer = itemsBefore(target, scope);
    if (!nearer || leftAlone.has(reference)) continue;
    const parts = namesOf(reference.fields);
    const [name = '', qualifier] = parts.toReversed();
    if (inReturning.has(reference) && /^(old|new)$/.test(qualifier ?? name) && (qualifier ?? name) !== target.name)
      throw refuse(`RETURNING cannot use the name ${quoted(qualifier ?? name)}`);
    if (qualifier === undefined && name !== '' && !names.resolve(reference).some(({ isCertain }) => isCertain)) {
      // It may be the new name of a masked column.
      lookup.hasMissed = true;
      lookup.wantsLatest = true;
    }
    if (qualifier === undefined ? !masked.masks.has(name) && name !== target.name : qualifier !== target.name) continue;

    const meanings = names.resolve(reference);
    const [first] = meanings;
    const columns = meanings.filter(({ isCertain }) => isCertain);
    const isRow = qualifier === undefined && columns.length === 0 && name === target.name;
    const meant = isRow ? meanings.find(({ column }) => !column) : first;
    const owner = qualifier === undefined ? names.ownerOf(reference) : undefined;
    const span = extents.reference(reference);
    if (meant?.item !== target) {
      // A nearer table of the same name hides it.
      if (meant && (isRow || parts.length === 2)) continue;
      if (!owner) throw refuse(`qualify ${quoted(name)} with the name of its table alone`);
      edits.qualify(span, nameText(owner.name));
    } else if (hasImpostor || nearer.some(isNamesake)) {
      throw refuse(`it cannot be read beside another ${quoted(target.name)}, or an item with no alias`);
    } else if (isRow) {
      edits.replace(span, `(SELECT ${masked.row(own)} AS ${nameText(name)})`);
    } else if (!meant.isCertain) {
      if (name === '') throw refuse('its star can only stand alone in RETURNING');
      // Any other name is a new column, or the server's to refuse.
      const isCall = catalog.builtInUnaryFunctions.has(name) || catalog.functions(name).length > 0;
      if (isCall || qualifier === undefined) throw refuse(`${quoted(name)} must be one of its columns`);
    } else if (columns.some(({ item }) => item !== target && target.level.items.includes(item))) {
      throw refuse(`qualify ${quoted(name)} with the name of its table alone`);
    } else if (masked.masks.has(name)) {
      edits.replace(span, `(SELECT ${masked.output(own, name)})`);
    } else if (qualifier === undefined) {
      // Were the column dropped, its name would mean the row.
      edits.qualify(span, own);
    }
  }
}
