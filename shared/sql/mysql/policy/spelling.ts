import { notAllowed } from '../../../policy/denied.ts';
import type { Token } from '../tokens.ts';
import { decoded } from '../tree.ts';

/** Bytes that are no UTF-8, and what the server's names cannot hold. */
const UNKNOWN = /[\ufffd\u{10000}-\u{10ffff}]/u;

const folded = (character: string): string =>
  character < '\x80' ? character.toUpperCase() : character.normalize('NFKD').toLowerCase().toUpperCase().charAt(0);

const isAlike = (a: string, b = ''): boolean => a === b || folded(a) === folded(b) || UNKNOWN.test(a + b);

/** Whether the server could take one name for the other. It ignores case, and in places accents and trailing spaces. */
export function mayBeSame(a: string, b: string): boolean {
  const [one = [], other = []] = [a, b].map((name) => [...name.trimEnd()]);
  return one.length === other.length && one.every((character, at) => isAlike(character, other[at]));
}

/** Refuses names that are unsafe wherever they stand. */
export function checkName({ kind, value }: Token): void {
  // As a qualifier the server takes it for none, so a column would be found in another table.
  if (kind === 'name' && value === '') throw notAllowed('an empty name');
  // The forwarder's own variables have such names, and the server ignores accents in them.
  if (kind === 'variable' && /^@foodme |^(?=.* ).*[\x80-\xff]/is.test(value))
    throw notAllowed('a variable of this name');
}

/** Stands for a table's integer key. */
export const ROW_ID = '_rowid';

/** The names in `database.table.column`, last first. */
export const partsOf = (path: readonly Token[]): string[] =>
  path.flatMap(({ word, value }) => (word === '.' ? [] : [decoded(value)])).toReversed();
