import { deniedTable } from '../../../policy/denied.ts';
import type { Mask } from '../../../policy/masks.ts';
import { spend } from '../../effort.ts';
import * as values from '../../mask-values.ts';
import { literal } from '../quote.ts';
import type { ColumnFacts, TableFacts } from './catalog.ts';
import { RESERVED_PREFIX } from './model.ts';
import { bytesOf, nameText, stringText } from './render.ts';
import { mayBeSame } from './spelling.ts';

/** The forwarder sets it at the login and after a reset. No client's statement may name it. */
export const MASK_KEY_VARIABLE = `@${nameText(`${RESERVED_PREFIX}key`)}`;

const INTEGER_BITS: Readonly<Record<string, number>> = { tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 };
const BOOLEANS: Readonly<Record<string, string>> = { true: '1', false: '0' };

interface MysqlType extends values.ColumnType {
  readonly length?: number;
  /** A literal would have another type. */
  readonly needsCast?: boolean;
}

/** What the narrow character sets can hold. MySQL's latin1 is Windows-1252. */
const REPERTOIRES: Readonly<Record<string, RegExp>> = {
  ascii: /^\p{ASCII}*$/u,
  latin1: /^[\p{ASCII}\xa0-\xff€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]*$/u,
  utf8mb3: /^[^\u{10000}-\u{10ffff}]*$/u,
};

function columnType({ declared, charset }: ColumnFacts): MysqlType {
  const name = declared.replace(/ \/\*M!\d+ COMPRESSED\*\/$/i, '');
  const [, base = '', size, scale = '0', sign] =
    /^([a-z]+)(?:\((\d+)(?:,(\d+))?\))?( unsigned)?( zerofill)?$/.exec(name) ?? [];
  const length = Number(size ?? Infinity);
  const cast = (accepts: (text: string) => boolean): MysqlType => ({
    name,
    needsCast: true,
    accepts: (text) => accepts(text) && !(sign && text.startsWith('-')),
  });
  if (/^(var)?char$|text$/.test(base)) {
    const accepts = (text: string): boolean =>
      values.fitsLength(length)(text) && REPERTOIRES[charset]?.test(text) !== false;
    return { name: charset in REPERTOIRES ? `${name} in ${charset}` : name, isText: true, length, accepts };
  }
  if (Object.hasOwn(INTEGER_BITS, base))
    return cast((text) => values.fitsInteger(INTEGER_BITS[base] ?? 0, !!sign)(BOOLEANS[text] ?? text));
  if (base === 'decimal' || (size && /^(float|double)$/.test(base)))
    return cast(values.fitsDecimal(length, Number(scale)));
  if (base === 'float' || base === 'double') return cast(base === 'float' ? values.fitsSingle : values.fitsDouble);
  if (/^(date|datetime|timestamp)$/.test(base))
    return cast(
      (text) =>
        values.fitsMoment(text) &&
        !/Z|:.*[+-]/.test(text) &&
        (base !== 'timestamp' || (text >= '1970-01-02' && text < '2038-01-18')),
    );
  if (base === 'time') return cast(values.fitsTime);
  if (base === 'year') return cast((text) => /^\d{4}$/.test(text) && text >= '1901' && text <= '2155');
  if (base === 'uuid') return { name, accepts: values.fitsUuid };
  if (/^(var)?binary$|blob$/.test(base)) return { name, accepts: (text) => Buffer.byteLength(text) <= length };
  if (name.startsWith('enum(')) return { name, accepts: (text) => name.includes(`'${text.replaceAll("'", "''")}'`) };
  return base === 'json' ? { name, isJson: true } : { name, accepts: () => false };
}

/** CAST has only a few of the types, and JSON_TABLE has them all. */
function constantOf(text: string, { name, needsCast, isJson }: MysqlType): string {
  if (isJson) return `JSON_EXTRACT(${stringText(text)}, '$')`;
  if (!needsCast) return stringText(text);
  const json = literal(JSON.stringify([BOOLEANS[text] ?? text]));
  return `(SELECT v FROM JSON_TABLE(${json}, '$[*]' COLUMNS (v ${name} PATH '$')) AS ${nameText(`${RESERVED_PREFIX}mask`)})`;
}

/** HMAC-SHA256, or NULL with no key. */
function hashOf(real: string): string {
  const round = (from: number, bytes: string): string =>
    `SHA2(CONCAT(UNHEX(SUBSTRING(${MASK_KEY_VARIABLE}, ${from + 1}, ${values.PAD_DIGITS})), ${bytes}), 256)`;
  // Every character set takes ASCII.
  return `CONVERT(${round(values.PAD_DIGITS, `UNHEX(${round(0, bytesOf(real))})`)} USING ascii)`;
}

/** A table's columns as one person gets them. No expression here can fail or warn, whatever row it meets. */
export class MaskedTable {
  readonly facts: TableFacts;
  readonly #masks = new Map<string, { mask: Mask; expression: (real: string) => string }>();

  /** `facts` is undefined for a table that the catalog lacks. */
  constructor(table: string, masks: readonly Mask[], facts: TableFacts | undefined, hasKey: boolean) {
    if (!facts) throw deniedTable(table, 'it has masks, and its columns are not known');
    this.facts = facts;
    for (const mask of masks) {
      const column = facts.columns.get(mask.column.toLowerCase());
      if (!column) throw values.misfit(table, mask, 'is for a column that does not exist');
      if (this.#masks.has(column.name)) throw values.misfit(table, mask, 'is given twice');
      const type = columnType(column);
      const constant = values.checkMask(table, mask, type, hasKey);
      const shown = (real: string): string => {
        if (mask.kind === 'replace') return constant === null ? 'NULL' : constantOf(constant, type);
        return mask.kind === 'last'
          ? `RIGHT(${real}, ${mask.characters})`
          : `LEFT(${hashOf(real)}, ${Math.min(type.length ?? 64, 64)})`;
      };
      // The branch that is never taken gives the result the column's type and collation. A cast has both, and beside a
      // column its subquery would make MySQL materialise the table.
      const isCast = type.needsCast && mask.kind === 'replace' && constant !== null;
      const expression = isCast ? shown : (real: string): string => `IF(FALSE, ${real}, ${shown(real)})`;
      this.#masks.set(column.name, { mask, expression });
    }
  }

  /** The mask of the column that a client's name may mean. */
  find(name: string): (Mask & { readonly column: string }) | undefined {
    spend(this.#masks.size * name.length);
    const exact = this.facts.columns.get(name.toLowerCase())?.name;
    const column = exact ?? [...this.#masks.keys()].find((each) => mayBeSame(each, name));
    const mask = this.#masks.get(column ?? '')?.mask;
    return mask && { ...mask, column: column ?? '' };
  }

  /** `owner` is what the real table is called there. */
  value(owner: string, column: string): string {
    const real = nameText(owner, column);
    return this.#masks.get(column)?.expression(real) ?? real;
  }

  /** A select list: all that a star shows, or else the columns that `mentioned` may mean. */
  list(owner: string, mentioned?: readonly string[]): string {
    spend(this.facts.columns.size * (mentioned?.length ?? 1));
    const outputs = [...this.facts.columns.values()]
      .filter(({ name, isInvisible }) => mentioned?.some((each) => mayBeSame(each, name)) ?? !isInvisible)
      .map(({ name }) => this.value(owner, name) + (this.#masks.has(name) ? ` AS ${nameText(name)}` : ''));
    return outputs.join(', ') || `1 AS ${nameText(`${RESERVED_PREFIX}row`)}`;
  }

  /** Rows that were read through such an index would come in the order of the real values. */
  get indexHint(): string {
    const names = this.facts.keys.filter(
      ({ name, isInvisible, parts: [first] }) =>
        name !== 'PRIMARY' && !isInvisible && first?.some((column) => this.find(column)),
    );
    return names.length > 0 ? ` IGNORE INDEX (${names.map(({ name }) => nameText(name)).join(', ')})` : '';
  }
}
