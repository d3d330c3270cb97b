import { deniedTable } from '../../../policy/denied.ts';
import type { Mask } from '../../../policy/masks.ts';
import { spend } from '../../effort.ts';
import * as values from '../../mask-values.ts';
import { toBytes } from '../parser.ts';
import type { QualifiedName, Relation } from './catalog.ts';
import type { Lookup } from './lookup.ts';
import { nameText, qualifiedText, stringText } from './render.ts';
import { MASK_KEY_SETTING } from './settings.ts';

const INTEGER_BITS: Readonly<Record<string, number>> = { smallint: 16, integer: 32, bigint: 64 };

function columnType(name: string): values.ColumnType {
  const [, base = '', size, scale = '0'] =
    /^([a-z ]*[a-z])(?:\((\d+)(?:,(\d+))?\))?(?: with\w* time zone)?$/.exec(name) ?? [];
  if (/^(text|character|character varying|bpchar)$/.test(base) || name.endsWith('.citext'))
    return { name, isText: true, accepts: values.fitsLength(Number(size ?? Infinity)) };
  if (/^jsonb?$/.test(base)) return { name, isJson: true };
  if (Object.hasOwn(INTEGER_BITS, base)) return { name, accepts: values.fitsInteger(INTEGER_BITS[base] ?? 0) };
  if (base === 'numeric' && size) return { name, accepts: values.fitsDecimal(Number(size), Number(scale)) };
  if (base === 'numeric') return { name, accepts: values.fitsFloat };
  if (base === 'real') return { name, accepts: values.fitsSingle };
  if (base === 'double precision') return { name, accepts: values.fitsDouble };
  if (/^(date$|timestamp)/.test(base)) return { name, accepts: values.fitsMoment };
  if (base === 'bit') return { name, accepts: (text) => /^[01]*$/.test(text) && text.length === Number(size) };
  if (base === 'boolean') return { name, accepts: (text) => text === 'true' || text === 'false' };
  return { name, accepts: base === 'uuid' ? values.fitsUuid : undefined };
}

/** HMAC-SHA256. Its key is in a setting, since EXPLAIN and views would show it in the text. With no key it is NULL. */
function hashOf(text: string): string {
  const pad = (from: number): string =>
    `pg_catalog.decode(pg_catalog.substring(pg_catalog.current_setting('${MASK_KEY_SETTING}'), '^.{${from}}(.{${values.PAD_DIGITS}})'), 'hex')`;
  const round = (from: number, bytes: string): string =>
    `pg_catalog.sha256(pg_catalog.byteacat(${pad(from)}, ${bytes}))`;
  return `pg_catalog.encode(${round(values.PAD_DIGITS, round(0, `pg_catalog.convert_to(${text}, 'UTF8')`))}, 'hex')`;
}

function expressionOf(
  table: string,
  mask: Mask,
  declared: string | undefined,
  hasKey: boolean,
): (real: string) => string {
  if (declared === undefined) throw values.misfit(table, mask, 'is for a column that does not exist');
  const constant = values.checkMask(table, mask, columnType(declared), hasKey);
  const type = toBytes(declared);
  return (real) => {
    if (mask.kind === 'replace') return `${constant === null ? 'NULL' : stringText(constant)}::${type}`;
    const text = `${real}::pg_catalog.text`;
    return `${mask.kind === 'hash' ? hashOf(text) : `pg_catalog.right(${text}, ${mask.characters})`}::${type}`;
  };
}

/** A table's columns as one person gets them. No expression here can fail, whatever row it meets. */
export class MaskedTable {
  /** All of them, in order. */
  readonly columns: readonly string[];
  readonly masks: ReadonlyMap<string, Mask>;
  readonly #relation: Relation | undefined;
  readonly #expressions = new Map<string, (real: string) => string>();

  constructor(table: QualifiedName, masks: readonly Mask[], lookup: Lookup, hasKey: boolean) {
    const [relation, ...others] = lookup.relations(table);
    const shapeOf = ({ columns, declared }: Relation): string => JSON.stringify([columns, declared]);
    if (!relation && !lookup.catalog.isEmpty)
      throw deniedTable(table.name, 'it has masks, and its columns are not known');
    if (relation && others.some((other) => shapeOf(other) !== shapeOf(relation)))
      throw deniedTable(table.name, 'it has masks and is in several schemas, so qualify its name');
    this.#relation = relation;
    this.masks = new Map(masks.map((mask) => [mask.column, mask]));
    // Only a preview has no catalog.
    this.columns = relation?.columns.map(([name]) => name) ?? [...this.masks.keys()];
    spend((masks.length * this.columns.length) / 8);
    try {
      for (const mask of masks) {
        const declared = relation ? relation.declared[this.columns.indexOf(mask.column)] : 'text';
        this.#expressions.set(mask.column, expressionOf(table.name, mask, declared, hasKey));
      }
    } catch (error) {
      // The table may have been altered to fit.
      lookup.hasMissed = true;
      throw error;
    }
  }

  /** As an entry of a target list. `reference` is what the real table is called there. */
  output(reference: string, column: string): string {
    const real = `${reference}.${nameText(column)}`;
    const mask = this.#expressions.get(column);
    return mask ? `${mask(real)} AS ${nameText(column)}` : real;
  }

  /** The whole row, in the table's own type. */
  row(reference: string): string {
    const fields = this.columns.map((column) => {
      const real = `${reference}.${nameText(column)}`;
      return this.#expressions.get(column)?.(real) ?? real;
    });
    return `ROW(${fields.join(', ')})${this.#relation ? `::${qualifiedText(this.#relation)}` : ''}`;
  }
}
