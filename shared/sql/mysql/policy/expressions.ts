import { notAllowed } from '../../../policy/denied.ts';
import type { Token } from '../tokens.ts';
import { decoded, type Group, type Item, type Items, isGroup, isName, unexpected, words } from '../tree.ts';
import { UNITS } from './column-names.ts';
import type { Call } from './model.ts';

/** Every way to name a table has one of these reserved words. Where the grammar has not placed one, it is refused. */
const STRUCTURE = words(
  'select from join straight_join table into union except intersect update delete procedure with for ;',
);
const FUNCTIONS_WITH_FROM = words('extract substring substr mid trim');

/** Reserved, so that before a parenthesis they are no call of a stored function. */
const OPERATORS =
  words(`all and as between binary by case distinct div else exists from in interval is like limit mod not
  on or regexp rlike row rows then using values when where xor default collate leading trailing both for range`);

/** Reserved too. A column of such a name must be quoted. */
const NO_COLUMNS = words('null true false default and or not is in like between case when then else order asc desc');

export function isQuery({ items }: Group): boolean {
  const [first, second] = items;
  if (isGroup(first)) return isQuery(first) && (!second || /^(union|except|intersect|order|limit)$/.test(second.word));
  return /^(select|with|table)$/.test(first?.word ?? '') || (first?.word === 'values' && second !== undefined);
}

export interface Findings {
  readonly calls: Call[];
  /** The database and the dot in each `database.table.column`. */
  readonly longNames: Token[][];
  /** Every name or dotted path that could be a column. `isNewValue` is for the one in VALUES(column). */
  readonly columns: { readonly path: Token[]; readonly isNewValue: boolean; readonly hasArrow: boolean }[];
  /** There is a star that could stand for a table's columns, or a NATURAL join. */
  takesAllColumns: boolean;
  /** `after` is the word before it. */
  subquery(group: Group, after: string): void;
}

/** Finds the calls and the subqueries in anything that is no clause of its own. It need not understand the rest. */
export function scan(items: Items, findings: Findings, inside = ''): void {
  for (const [at, item] of items.entries()) {
    const next = items[at + 1];
    noteColumn(items, at, findings, inside);
    if (isGroup(item)) {
      const caller = items[at - 1]?.word ?? '';
      // After a subquery's parenthesis, VALUES(column) is the function.
      if (isQuery(item) && !(item.items[0]?.word === 'values' && isColumnOnly(item.items[1])))
        findings.subquery(item, caller);
      else scan(item.items, findings, caller === 'nested' || caller === 'path' ? inside : caller);
    } else if (STRUCTURE.has(item.word)) {
      if (isSequenceAt(items, at)) throw notAllowed('a sequence');
      if (!isHarmlessUse(item.word, next?.word ?? '', inside)) throw refusalOf(item);
    } else if (isName(item) && isGroup(next) && (!OPERATORS.has(item.word) || items[at - 1]?.word === '.')) {
      const qualifier = items[at - 1]?.word === '.' ? items[at - 2] : undefined;
      findings.calls.push({
        name: decoded(item.value),
        database: qualifier && decoded(isName(qualifier) ? qualifier.value : ''),
      });
    } else if (isName(item) && next?.word === '.' && items[at + 3]?.word === '.') {
      findings.longNames.push([item, next as Token]);
    }
  }
}

function noteColumn(items: Items, at: number, findings: Findings, inside: string): void {
  const item = items[at] as Item;
  if (item.word === '*' && inside !== 'count' && (items[at + 1]?.word ?? ',') === ',') findings.takesAllColumns = true;
  // The server reads `NOT .t.c` as `NOT t.c`.
  if (OPERATORS.has(item.word) && items[at + 1]?.word === '.') throw unexpected(items[at + 1]);
  if (!isName(item) || (items[at - 1]?.word === '.' && isName(items[at - 2]))) return;
  if (isKeywordAt(items, at, inside) || items[at - 1]?.word === 'as') return;
  let end = at + 1;
  while (items[end]?.word === '.' && isName(items[end + 1])) end += 2;
  if (isGroup(items[end])) return;
  const path = items.slice(at, end) as Token[];
  const isNewValue = /^values?$/.test(inside) && path.length === items.length;
  findings.columns.push({ path, isNewValue, hasArrow: /^->>?$/.test(items[end]?.word ?? '') });
}

/** True only where the word cannot be a column. */
function isKeywordAt(items: Items, at: number, inside: string): boolean {
  const [before, { word }, next] = [items[at - 1], items[at] as Item, items[at + 1]];
  if (NO_COLUMNS.has(word)) return before?.word !== '.' && next?.word !== '.';
  if (/^(date|time|timestamp)$/.test(word)) return next?.kind === 'string';
  if (!UNITS.has(word) && word !== 'end') return false;
  if (!before) return /^(extract|timestampadd|timestampdiff)$/.test(inside) && /^(from|,)$/.test(next?.word ?? '');
  return /^(number|string|group)$/.test(before.kind) || /^(\?|null|true|false)$/.test(before.word);
}

/** At the FOR of NEXT VALUE FOR. On its own, `value` is a common name for a column. */
export const isSequenceAt = (items: Items, at: number): boolean =>
  items[at]?.word === 'for' && items[at - 1]?.word === 'value' && /^(next|previous)$/.test(items[at - 2]?.word ?? '');

const isColumnOnly = (item: Item | undefined): boolean =>
  isGroup(item) && item.items.every((each) => isName(each) || each.word === '.');

function isHarmlessUse(word: string, next: string, inside: string): boolean {
  if (word === 'with') return /^(rollup|query|ties)$/.test(next);
  if (word === 'for' && next === 'ordinality') return inside === 'columns';
  return (word === 'from' || word === 'for') && FUNCTIONS_WITH_FROM.has(inside);
}

function refusalOf(item: Item): Error {
  if (item.word === 'into') return notAllowed('SELECT … INTO a file');
  return item.word === 'procedure' ? notAllowed('PROCEDURE') : unexpected(item);
}
