import { ident } from '../quote.ts';
import { decoded, type Item, type Items, isGroup, isName, tokensOf, words } from '../tree.ts';
import type { Writer } from '../writer.ts';
import type { Output } from './model.ts';

const MAX_ALIAS_BYTES = 255;
const MAX_COLUMN_NAME_BYTES = 64;
/** A name holds only characters of up to three bytes. The server writes `?` for any other, and for a stray byte. */
const CHARACTER = /([\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2})|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

/** An operand follows these. */
const OPERATORS =
  words(`and or xor not is in like rlike regexp between div mod binary collate escape interval over case when
  then else distinct`);
export const UNITS =
  words(`microsecond second minute hour day week month quarter year second_microsecond minute_microsecond
  minute_second hour_microsecond hour_second hour_minute day_microsecond day_second day_minute day_hour year_month`);

const isOperator = (item: Item): boolean => (item.kind === 'symbol' && item.word !== '?') || OPERATORS.has(item.word);

/** The last word closes a CASE or an INTERVAL. Elsewhere the same word is an alias. */
function endsInKeyword(items: Items): boolean {
  const count = (wanted: string): number => items.filter(({ word }) => word === wanted).length;
  const last = items.at(-1)?.word ?? '';
  if (last === 'end') return count('case') >= count('end');
  const interval = items.findLastIndex(({ word }) => word === 'interval');
  const isUnit = (item: Item, at: number): boolean =>
    at > interval + 1 && UNITS.has(item.word) && !isOperator(items[at - 1] as Item);
  return interval >= 0 && items.findIndex(isUnit) === items.length - 1;
}

function hasAlias(items: Items): boolean {
  const [last, before] = [items.at(-1), items.at(-2)];
  if (!last || !before || !(isName(last) || last.kind === 'string')) return false;
  if (before.word === 'as') return true;
  const isPartOfLiteral =
    last.kind === 'string' && (before.kind === 'string' || /^(_.*|date|time|timestamp)$/.test(before.word));
  return !isPartOfLiteral && !isOperator(before) && !endsInKeyword(items);
}

/** The server names a column, a string or a number after its value, in however many parentheses. */
function namesItself(items: Items): boolean {
  const [first] = items;
  if (items.length === 1 && isGroup(first)) return first.items[0]?.word !== 'select' && namesItself(first.items);
  if (items.length === 1 && first?.kind === 'number') return !/[xb]/i.test(first.value);
  if (items.length === 1 && first?.word === '?') return true;
  const isPath = items.every((item, at) => (at % 2 === 0 ? isName(item) || item.word === '*' : item.word === '.'));
  return isPath || items.every((item, at) => item.kind === 'string' || (at === 0 && item.word.startsWith('_')));
}

/** An output without its alias, if it is only a column. */
export function plainColumnIn(output: Items): Items | undefined {
  const items = hasAlias(output) ? output.slice(0, output.at(-2)?.word === 'as' ? -2 : -1) : output;
  return namesItself(items) && isName([...tokensOf(items)].findLast(({ word }) => word !== ')')) ? items : undefined;
}

/** Enough of the client's text to make the name from. */
function textOf(sql: string, { items, hasLeadingComments }: Output): string {
  let text = '';
  for (const { gapInName, start, end } of tokensOf(items)) {
    if (text.length > 2 * MAX_ALIAS_BYTES) break;
    const lead = hasLeadingComments ? gapInName.replace(/^[ \t-\r]+/, '') : '';
    text += (text === '' ? lead : gapInName) + sql.slice(start, end);
  }
  return text;
}

/**
 * The server names an output after its text, so one whose text we changed gets the client's as its alias.
 * So does a column that `isRenamed`.
 */
export function keepNames(
  sql: string,
  outputs: readonly Output[],
  writer: Writer,
  isRenamed: (column: string) => boolean,
): void {
  for (const output of outputs) {
    const { items, isNested } = output;
    const column = namesItself(items) ? [...tokensOf(items)].findLast(({ word }) => word !== ')') : undefined;
    if (isName(column) && isRenamed(decoded(column.value))) writer.wrap(items, '', ` AS ${ident(column.value)}`);
    if (column || hasAlias(items)) continue;
    const original = textOf(sql, output);
    if (writer.write(items) === original || (isNested && original.length > MAX_COLUMN_NAME_BYTES)) continue;
    const name = original.replace(CHARACTER, (_, fitting?: string) => fitting ?? '?').replaceAll('\0', '\\x00');
    let end = Math.min(name.length, MAX_ALIAS_BYTES);
    while ((name.charCodeAt(end) & 0xc0) === 0x80) end--;
    writer.wrap(items, '', ` AS ${ident(name.slice(0, end))}`);
  }
}
