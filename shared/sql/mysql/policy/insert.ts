import { syntaxError, type Token } from '../tokens.ts';
import {
  type Cursor,
  type Group,
  type Item,
  type Items,
  isGroup,
  isName,
  listOf,
  split,
  tokensOf,
  unexpected,
  words,
} from '../tree.ts';
import { isQuery } from './expressions.ts';
import type { Insert } from './needs.ts';
import { tableName } from './queries.ts';
import type { Reader } from './statements.ts';

export const MODIFIERS = words('low_priority high_priority delayed quick ignore');

function pathOf(items: Items): Token[] {
  const stray = items.find((item, at) => (at % 2 === 0 ? !isName(item) : item.word !== '.'));
  if (stray || items.length % 2 === 0) throw unexpected(stray);
  return items as Token[];
}

/** Each `column = value` of a SET. */
export function assignmentsIn(items: Items): { column: Token[]; value: Items }[] {
  return listOf(items).map((assignment) => {
    const equals = assignment.findIndex(({ word }) => word === '=' || word === ':=');
    if (equals < 1 || equals === assignment.length - 1) throw syntaxError('a SET lacks an assignment');
    return { column: pathOf(assignment.slice(0, equals)), value: assignment.slice(equals + 1) };
  });
}

const valuesIn = (row: Item | undefined): Item[][] => (isGroup(row) && row.items.length > 0 ? listOf(row.items) : []);

export function readInsert(cursor: Cursor, { queries, needs }: Reader, replaces: boolean): void {
  const ignoresErrors = cursor.skip(MODIFIERS).includes('ignore');
  cursor.take('into');
  const table = tableName(cursor);
  if (replaces) needs.operations.set('delete', 'REPLACE');
  needs.relations.push({ table, access: replaces ? 'whole' : 'write', isActedOn: true });
  if (cursor.take('partition')) queries.expression(cursor.group().items);
  const next = cursor.peek();
  const columnList = isGroup(next) && !isQuery(next) ? cursor.group() : undefined;
  // An empty list stands for all the columns, unless the rows are empty too.
  let columns = columnList?.items.length ? valuesIn(columnList).map(pathOf) : undefined;
  let emptyRows: Group[] = [];
  let rows: Insert['rows'];
  let aliasesColumns = false;
  /** By a value's first item: the list that it is in. */
  const lists = new Map<Item | undefined, Items>();

  const atEnd = (): boolean =>
    cursor.word() === 'returning' || (cursor.word() === 'on' && cursor.word(1) === 'duplicate');
  const isSet = cursor.take('set');
  if (isSet || cursor.take('values') || cursor.take('value')) {
    // The alias of the new row, in MySQL, may have a list of columns that would look like a call.
    const [given = [], ...aliases] = split(cursor.until(atEnd), ({ word }) => word === 'as');
    for (const part of [given, ...aliases.map((alias) => alias.slice(1))]) queries.expression(part);
    aliasesColumns = aliases.flat().some(isGroup);
    const entries = isSet ? [] : listOf(given);
    const assignments = isSet ? assignmentsIn(given) : undefined;
    columns = assignments?.map(({ column }) => column) ?? columns;
    // With anything after it, such as LIMIT, VALUES is a query.
    const arePlain = entries.every((entry) => entry.length === 1 && isGroup(entry[0]));
    rows = assignments
      ? [assignments.map(({ value }) => value)]
      : arePlain
        ? entries.map(([row]) => valuesIn(row))
        : undefined;
    if (rows?.every((row) => row.length === 0)) [columns, emptyRows] = [columns ?? [], entries.flat() as Group[]];
    if (rows?.some((row) => row.some((value) => value.length === 0))) throw syntaxError('a row has an empty place');
    for (const [at, row] of (rows ?? []).entries()) {
      const group = entries[at]?.[0];
      for (const [first] of row) lists.set(first, isGroup(group) ? group.items : given);
    }
  } else {
    queries.query(cursor.until(atEnd), 'unseen');
  }
  const conflict = cursor.take('on', 'duplicate', 'key', 'update') ? cursor.until(atEnd) : undefined;
  if (conflict) {
    queries.expression(conflict);
    needs.assigned = assignmentsIn(conflict).map(({ column }) => column);
  }
  if (cursor.take('returning')) {
    needs.returning = cursor.rest();
    queries.output(needs.returning, 'shown');
  }

  function entryOf([first]: Items): Token[] {
    const list = lists.get(first) ?? [];
    const at = list.indexOf(first as Item);
    const start = list.findLastIndex(({ word }, place) => place < at && word === ',') + 1;
    return [...tokensOf(list.slice(start, list.findIndex(({ word }, place) => place > at && word === ',') + 1))];
  }
  needs.insert = {
    table,
    columnList,
    columns,
    rows,
    emptyRows,
    isSet,
    aliasesColumns,
    conflict,
    ignoresErrors,
    entryOf,
  };
}
