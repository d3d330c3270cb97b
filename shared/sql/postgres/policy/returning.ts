import { deniedTable } from '../../../policy/denied.ts';
import type { Edits } from '../../edits.ts';
import { as, type Node, type NodeOf } from '../tree.ts';
import type { Extents } from './extents.ts';
import type { MaskedTable } from './masks.ts';
import type { Item, Level, TableItem } from './model.ts';
import type { Names } from './names.ts';
import { nameText, referenceTo } from './render.ts';

export interface ReturningParts {
  readonly names: Names;
  readonly extents: Extents;
  readonly edits: Edits;
}

/** One column, or all those of a row. */
type Output = { readonly column: string } | { readonly row: string };

export const isStarred = (value: Node | undefined): boolean =>
  endsInStar(as(value, 'ColumnRef')?.fields ?? as(value, 'A_Indirection')?.indirection);

const endsInStar = (parts: Node[] | undefined): boolean => as(parts?.at(-1), 'A_Star') !== undefined;

export const returnedBy = ({ body }: Level): NodeOf<'ResTarget'>[] =>
  ((body as NodeOf<'UpdateStmt'>).returningClause?.exprs ?? []).map((entry) => as(entry, 'ResTarget') ?? {});

function starOf({ val }: NodeOf<'ResTarget'>): NodeOf<'ColumnRef'> | undefined {
  const reference = as(val, 'ColumnRef');
  return endsInStar(reference?.fields) ? reference : undefined;
}

export const starsOf = (level: Level): NodeOf<'ColumnRef'>[] =>
  returnedBy(level).flatMap((entry) => starOf(entry) ?? []);

const textOf = (output: Output): string => ('column' in output ? output.column : `${output.row}.*`);

/** The same names and types, worked out only once `check` has held. */
const checked = (output: Output, check: string): string =>
  'column' in output ? `(SELECT ${output.column} WHERE ${check})` : `(CASE WHEN ${check} THEN ${output.row}.* END).*`;

/**
 * Masks the stars of a write's RETURNING, and has the server evaluate `check` there for each row, as it stands after
 * defaults and triggers. With no RETURNING it adds one.
 */
export function writeReturning(
  target: TableItem,
  { masked, check }: { masked: MaskedTable | undefined; check: string | undefined },
  { names, extents, edits }: ReturningParts,
): void {
  const { level } = target;
  const entries = returnedBy(level);
  const refuse = (why: string): Error =>
    deniedTable(target.range.relname ?? '', `its policy cannot be applied to ${why}`);
  if (entries.length === 0) {
    if (check) edits.wrap(extents.write(target), '', ` RETURNING ${check}`);
    return;
  }

  function itemsOf(star: NodeOf<'ColumnRef'>): readonly Item[] {
    if (star.fields?.length !== 1)
      return names
        .resolve(star)
        .slice(0, 1)
        .map(({ item }) => item);
    const others = level.scope.items.filter((item) => item !== target);
    if (level.usings.length > 0) throw refuse('RETURNING * beside a USING or NATURAL join; list the columns');
    return level.type === 'MergeStmt' ? [...others, target] : [target, ...others];
  }

  function outputsOf(item: Item): Output[] {
    if (item === target && masked)
      return masked.columns.map((name) => ({ column: masked.output(referenceTo(target), name) }));
    if (item.name === undefined) throw refuse('RETURNING * beside a subquery with no alias');
    return [{ row: item.kind === 'table' ? referenceTo(item) : nameText(item.name) }];
  }

  const spans = extents.returned(target, entries);
  const single = entries.findIndex(({ val }) => !isStarred(val));
  let pending = single < 0 ? check : undefined;
  for (const [at, span] of spans.entries()) {
    if (at === single && check) edits.wrap(span, '(SELECT ', ` WHERE ${check})`);
    const star = starOf(entries[at] ?? {});
    if (!star || !(masked || pending)) continue;
    const items = itemsOf(star);
    if (masked && items.length === 0) throw refuse('a star of OLD, NEW or an unknown table in RETURNING');
    // No other table can carry the check: with no columns, it would never be worked out.
    if (!items.includes(target)) continue;
    const texts = items.flatMap((item) =>
      outputsOf(item).map((output, place) =>
        pending && item === target && place === 0 ? checked(output, pending) : textOf(output),
      ),
    );
    edits.replace(span, texts.join(', '));
    pending = undefined;
  }
  if (pending) throw refuse('this RETURNING; add a plain column to it');
}
