import { CODES } from '../../errors/codes.ts';
import type { Refusal } from '../../errors/refusal.ts';
import { literal } from './quote.ts';

const MAX_SIGNAL_LENGTH = 128;

export interface ServerError {
  readonly number: number;
  readonly sqlstate: string;
  readonly message: string;
}

/** The server's own error for the same event, by the SQLSTATE that Postgres clients get. Drivers act on the number. */
const ERRORS: Readonly<Record<string, readonly [number: number, sqlstate: string]>> = {
  '28000': [1045, '28000'],
  '42501': [1142, '42000'],
  '42601': [1064, '42000'],
  '3D000': [1046, '3D000'],
  '26000': [1243, 'HY000'],
  '42704': [1094, 'HY000'],
  '0A000': [1047, '08S01'],
  '53300': [1040, '08004'],
  '53400': [1226, '42000'],
  '57P01': [1053, '08S01'],
  '57014': [1159, '08S01'],
  '08P01': [1043, '08S01'],
  '08006': [1158, '08S01'],
  '08004': [1158, '08004'],
};

export function errorOf({ code }: Pick<Refusal, 'code'>): { number: number; sqlstate: string } {
  const [number, sqlstate] = ERRORS[CODES[code].sqlstate] ?? [1105, 'HY000'];
  return { number, sqlstate };
}

/** A statement that fails so, and leaves no other warning or error to be shown. */
export function signal({ number, sqlstate, message }: ServerError): string {
  const text = message.replace(/[^ -~]/g, '?').slice(0, MAX_SIGNAL_LENGTH);
  return `SIGNAL SQLSTATE ${literal(sqlstate)} SET MYSQL_ERRNO = ${number}, MESSAGE_TEXT = ${literal(text)}`;
}
