import { type Items, isGroup, isName } from '../tree.ts';
import type { Writer } from '../writer.ts';
import { assignmentsIn } from './insert.ts';
import { RESERVED_PREFIX } from './model.ts';
import { nameText } from './render.ts';

export const HIDDEN_CONFLICT = 'foodme: hidden conflict';

/** The server prints the expression that overflows, so the forwarder can tell this error from others by its mark. */
export const failure = (mark: string): string => `~0 + LENGTH(CONCAT('${mark}', RAND()))`;

/** Goes round a value and keeps its type. With a NULL in another branch, MySQL would take a parameter for bytes. */
export const onlyIf = (test: string, isText = false): [before: string, after: string] => [
  `CASE WHEN ${test} THEN (`,
  isText ? ") ELSE '' END" : ') END',
];

/** An assignment may change what the filter reads, so its first answer is kept. */
const IS_VISIBLE = `@${nameText(`${RESERVED_PREFIX}visible`)}`;

function readsRow([first, second, ...more]: Items): boolean {
  if (second) return !(more.length === 0 && /^values?$/.test(first?.word ?? '') && isGroup(second));
  return isGroup(first) || (isName(first) && !/^(default|ignore|null)$/.test(first.word));
}

/** Makes ON DUPLICATE KEY UPDATE fail on a hidden row. The server still works out the values then, so each is guarded. */
export function guardConflict(
  assignments: Items,
  { table, filter }: { table: string; filter: string },
  writer: Writer,
): void {
  const list = assignmentsIn(assignments);
  for (const { value } of list) if (readsRow(value)) writer.wrap(value, ...onlyIf(IS_VISIBLE));
  const own = `${nameText(table)}.${writer.write(list[0]?.column.slice(-1) ?? [])}`;
  const check = `IF(${IS_VISIBLE} := ((${filter}) IS TRUE), TRUE, ${failure(HIDDEN_CONFLICT)})`;
  writer.wrap(assignments, `${own} = IF(${check}, ${own}, ${own}), `, '');
}
