import type { Token } from '../tokens.ts';
import { decoded, type Item, type Items, isGroup, isName, tokensOf, words } from '../tree.ts';
import { UNITS } from './column-names.ts';
import { isQuery } from './expressions.ts';

const BEFORE_OPERAND =
  words(`and or xor not where on case when then else between like regexp rlike binary select div mod
  interval in having distinctrow distinct leading trailing both`);
const AFTER_OPERAND =
  words(`and or xor not is in between like regexp rlike collate member then else when end as from using
  div mod sounds escape for where group having window order limit union except intersect join inner cross left right
  natural straight_join`);
const NO_COLUMNS =
  /^(null|true|false|unknown|_rowid|primary|straight_join|sql_\w+_(result|rows)|all|(current|utc)_(date|time|timestamp)|current_(user|role)|localtime(stamp)?)$/;

const borders = (item: Item | undefined, keywords: ReadonlySet<string>): boolean =>
  !item || (item.kind === 'symbol' && item.word !== '.') || keywords.has(item.word);

/** A type, a unit or an index stands at this place between the parentheses that follow `caller`. */
function takesKeyword(caller: string, at: number): boolean {
  if (caller === 'convert') return at > 0;
  return (
    /^(using|columns|index|key|partition)$/.test(caller) ||
    (at === 0 && /^(get_format|timestamp\w+|extract)$/.test(caller))
  );
}

function* operandsIn(items: Items, isNested: boolean, caller = ''): Generator<{ token: Token; isNested: boolean }> {
  for (const [at, item] of items.entries()) {
    if (isGroup(item)) yield* operandsIn(item.items, isNested || isQuery(item), items[at - 1]?.word);
    if (!isName(item) || NO_COLUMNS.test(item.word) || BEFORE_OPERAND.has(item.word) || takesKeyword(caller, at))
      continue;
    const [before, after] = [items[at - 1], items[at + 1]];
    const isWindow = after?.word === 'as' && isGroup(items[at + 2]);
    if (isWindow || (caller === 'json_value' && before?.word === 'on')) continue;
    const isAfterFrom = /^(from|for)$/.test(before?.word ?? '') && items.every(({ word }) => word !== 'select');
    const isCount = UNITS.has(after?.word ?? '') && items.slice(0, at).some(({ word }) => word === 'interval');
    if ((isAfterFrom || borders(before, BEFORE_OPERAND)) && (isCount || borders(after, AFTER_OPERAND)))
      yield { token: item, isNested };
  }
}

/**
 * The bare names in an agent's filter that can only be columns of the filtered table. Left bare, one that the table
 * lacks, or shares with another, would be looked for among the client's own. `isInner` is for the filter's other tables.
 */
export function ownColumnsIn(filter: Items, isInner: (name: string) => boolean): Token[] {
  const operands = [...operandsIn(filter, false)];
  const [placed, tokens] = [new Set(operands.map(({ token }) => token)), [...tokensOf(filter)]];
  // Any other use of a word may declare it, as an alias does.
  const others = tokens.filter((token, at) => !placed.has(token) && tokens[at - 1]?.word !== '.');
  const declared = new Set(others.map(({ value }) => value.toLowerCase()));
  return operands
    .filter(
      ({ token: { value }, isNested }) => !isNested || !(declared.has(value.toLowerCase()) || isInner(decoded(value))),
    )
    .map(({ token }) => token);
}
