import { createHash } from 'node:crypto';
import { quoted, type Refusal } from '../errors/refusal.ts';
import { unusableAnswer } from '../policy/agent.ts';
import type { Mask } from '../policy/masks.ts';

const HMAC_BLOCK_BYTES = 64;
/** The length of each half of `hashPads`. */
export const PAD_DIGITS = 2 * HMAC_BLOCK_BYTES;

/** A column's type, as far as masks care. */
export interface ColumnType {
  /** As the database writes it. */
  readonly name: string;
  readonly isText?: boolean;
  readonly isJson?: boolean;
  /** Whether a constant fits. Without this, the server judges. */
  readonly accepts?: ((text: string) => boolean) | undefined;
}

export const fitsLength =
  (characters: number) =>
  (text: string): boolean =>
    [...text].length <= characters;

export const fitsInteger =
  (bits: number, isUnsigned = false) =>
  (text: string): boolean =>
    /^-?\d+$/.test(text) && BigInt[isUnsigned ? 'asUintN' : 'asIntN'](bits, BigInt(text)) === BigInt(text);

export const fitsDecimal =
  (precision: number, scale: number) =>
  (text: string): boolean => {
    const [, whole, fraction = ''] = /^-?0*(\d*)(?:\.(\d*?)0*)?$/.exec(text) ?? [];
    return /\d/.test(text) && whole !== undefined && whole.length <= precision - scale && fraction.length <= scale;
  };

export const fitsFloat = (text: string): boolean => /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(text);

/** A server fails on a number that would become infinite, or zero. */
const fitsRounded =
  (round: (value: number) => number) =>
  (text: string): boolean => {
    const stored = round(Number(text));
    return fitsFloat(text) && Number.isFinite(stored) && (stored !== 0 || !/^[^e]*[1-9]/i.test(text));
  };

export const fitsSingle = fitsRounded(Math.fround);
export const fitsDouble = fitsRounded(Number);

export const fitsUuid = (text: string): boolean => /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text);

export const fitsTime = (text: string): boolean => /^([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?$/.test(text);

/** In ISO's notation, which no setting of the client's can read differently. */
export function fitsMoment(text: string): boolean {
  const [, day = '', time = '00:00'] =
    /^(\d{4}-\d\d-\d\d)(?:[ T]([\d:.]+)(?:Z|[+-]\d\d(?::\d\d)?)?)?$/.exec(text) ?? [];
  return new Date(day).toJSON()?.startsWith(day) === true && day !== '' && fitsTime(time);
}

export const misfit = (table: string, { column }: Mask, why: string): Refusal =>
  unusableAnswer(`the mask for column ${quoted(column)} of table ${quoted(table)} ${why}`);

/** Refuses a mask that does not fit its column. Returns a constant's text, or else null. */
export function checkMask(table: string, mask: Mask, type: ColumnType, hasKey: boolean): string | null {
  if (mask.kind !== 'replace') {
    if (!type.isText) throw misfit(table, mask, `is "${mask.kind}", which needs text and not ${type.name}`);
    if (mask.kind === 'hash' && !hasKey) throw misfit(table, mask, 'is "hash", which needs PERMISSION_AGENT_MASK_KEY');
    return null;
  }
  const { value } = mask;
  if (value === null) return null;
  const text = typeof value === 'string' && !type.isJson ? value : JSON.stringify(value);
  if (type.accepts?.(text) === false) throw misfit(table, mask, `is ${quoted(text)}, which does not fit ${type.name}`);
  return text;
}

/** HMAC-SHA256's inner and outer keys, in hex, so that two plain hashes in SQL give the standard result. */
export function hashPads(secret: string): string {
  const key = Buffer.alloc(HMAC_BLOCK_BYTES);
  const given = Buffer.from(secret);
  (given.length > HMAC_BLOCK_BYTES ? createHash('sha256').update(given).digest() : given).copy(key);
  return [0x36, 0x5c].map((pad) => Buffer.from(key.map((byte) => byte ^ pad)).toString('hex')).join('');
}
