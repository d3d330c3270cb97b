import { quoted } from '../../../errors/refusal.ts';
import { deniedTable, notAllowed } from '../../../policy/denied.ts';
import { checkMaskedWrite } from '../../../policy/permissions.ts';
import { spend } from '../../effort.ts';
import type { Token } from '../tokens.ts';
import { firstToken, type Items, listOf } from '../tree.ts';
import type { Writer } from '../writer.ts';
import type { MaskedTable } from './masks.ts';
import { callName, type TableName, type TableRef } from './model.ts';
import type { Needs } from './needs.ts';
import type { Queries } from './queries.ts';
import { mayBeSame, partsOf, ROW_ID } from './spelling.ts';

export interface Target {
  readonly table: TableName | TableRef;
  /** What the statement calls it. */
  readonly name: string;
  readonly masked: MaskedTable;
  /** The columns that the statement sets in existing rows. */
  readonly assigned: readonly string[];
}

function checkWrites({ table, masked, assigned }: Target, { insert, changes }: Needs): void {
  // It makes a warning of an error that prints the row's values.
  if (assigned.length > 0 && (insert ?? changes)?.ignoresErrors)
    throw deniedTable(table.name, 'it has masks, so its rows cannot be changed with IGNORE');
  const { columns, keys } = masked.facts;
  const visible = [...columns.values()].filter(({ isInvisible }) => !isInvisible).map(({ name }) => name);
  const isEmpty = (value: Items | undefined): boolean =>
    value?.length === 1 && /^(default|null)$/.test(value[0]?.word ?? '');
  // Without a list, the catalog could be wrong about the columns' places.
  const inserted =
    insert &&
    (insert.columns?.flatMap((path, at) =>
      insert.rows?.every((row) => isEmpty(row[at])) ? [] : (partsOf(path)[0] ?? ''),
    ) ??
      visible);
  if ([...assigned, ...(inserted ?? [])].some((name) => mayBeSame(name, ROW_ID)))
    throw deniedTable(table.name, `it has masks, so name the column that ${ROW_ID} stands for`);
  checkMaskedWrite(table.name, (name) => masked.find(name), { assigned, inserted, isUpsert: !!insert?.conflict });
  // Whether that fails tells which rows have equal values.
  const isChanged = (name: string): boolean =>
    assigned.some((each) => mayBeSame(each, name) || columns.get(name.toLowerCase())?.isComputed);
  const key = keys.find(
    ({ isUnique, parts }) => isUnique && parts.flat().some((name) => masked.find(name)) && parts.flat().some(isChanged),
  );
  if (key)
    throw deniedTable(table.name, `this statement changes the key ${quoted(key.name)}, which has a masked column`);
}

/** A table that is written cannot be a subquery, so each name that could reach a masked value is replaced or refused. */
export function maskTarget(
  target: Target,
  { needs, queries, writer }: { needs: Needs; queries: Queries; writer: Writer },
): void {
  const { table, name: owner, masked } = target;
  const refuse = (why: string): Error => deniedTable(table.name, `it has masks, so ${why}`);
  checkWrites(target, needs);
  if (needs.explains) throw notAllowed('EXPLAIN of a masked table');
  if (needs.top?.usings.some(({ names }) => !names)) throw refuse('it cannot be written through a NATURAL join');

  const others = queries.tables.filter((other) => other !== table);
  const isAlone = others.length === 0 && !queries.levels.some(({ hasOtherSources }) => hasOtherSources);
  const declared = [...queries.aliases, ...queries.tables.filter(({ alias }) => alias === undefined).map(callName)];
  const isNameShared = declared.filter((each) => mayBeSame(each, owner)).length > (needs.insert ? 0 : 1);
  // Before this, an INSERT has only the new row.
  const [start] = needs.insert ? (needs.insert.conflict ?? needs.returning) : [];
  const from = needs.insert ? (start ? firstToken(start).start : Infinity) : 0;
  const written = new Set(needs.assigned.map(([first]) => first));

  for (const { path, isNewValue, hasArrow } of queries.columns) {
    const [first] = path as [Token];
    const [name = '', qualifier] = partsOf(path);
    spend(name.length);
    if (first.start < from || written.has(first) || isNewValue) continue;
    if (qualifier !== undefined && !mayBeSame(qualifier, owner)) continue;
    if (mayBeSame(name, ROW_ID)) throw refuse(`name the column that ${ROW_ID} stands for`);
    const column = masked.find(name)?.column;
    if (column === undefined) continue;
    if (column.toLowerCase() !== name.toLowerCase()) throw refuse(`spell ${quoted(column)} as the table does`);
    if (qualifier === undefined ? !isAlone : isNameShared)
      throw refuse(`qualify ${quoted(name)} with a name that only one table has`);
    if (hasArrow) throw refuse(`use JSON_EXTRACT on ${quoted(column)} in place of an arrow`);
    writer.replace(path, masked.value(owner, column));
  }
  for (const star of listOf(needs.returning).filter((entry) => entry.at(-1)?.word === '*')) {
    if (star.some(({ kind }) => kind === 'group')) throw refuse('RETURNING cannot end in this star');
    writer.replace(star as Token[], masked.list(owner));
  }
}
