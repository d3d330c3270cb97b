import { denied } from '../../../shared/policy/denied.ts';
import { unfitRowRefusal } from '../../../shared/policy/permissions.ts';
import type { ServerError } from '../../../shared/sql/mysql/errors.ts';
import { HIDDEN_CONFLICT } from '../../../shared/sql/mysql/policy/conflict.ts';
import { refusalError } from '../codec/packets.ts';

const DUPLICATE = 'Duplicate entry';
const CASCADED_DUPLICATE = 'A foreign key would lead to a duplicate entry in another table';

/** Errors that print a row's values, by number, with what is left of each. */
const PRINTS_VALUES: Readonly<Record<number, string>> = {
  1062: DUPLICATE,
  1586: DUPLICATE,
  1526: 'Table has no partition for the row',
  1761: CASCADED_DUPLICATE,
  1762: CASCADED_DUPLICATE,
};

/** What to show in place of an error packet's payload, if it has the mark of one of the forwarder's checks. */
export function failedCheck(payload: Buffer): ServerError | undefined {
  const refusal = payload.includes(HIDDEN_CONFLICT)
    ? denied('ON DUPLICATE KEY UPDATE met a row that the policy hides or protects')
    : unfitRowRefusal(payload.toString('latin1'));
  return refusal && refusalError(refusal);
}

/** The same error with no values, if it has any. Applications look for the key's name. */
export function withoutValues(payload: Buffer): ServerError | undefined {
  const number = payload.length > 9 ? payload.readUInt16LE(1) : 0;
  const rest = PRINTS_VALUES[number];
  if (rest === undefined) return undefined;
  const key = /^Duplicate entry '.*'( for key '[^']*')$/s.exec(payload.toString('utf8', 9))?.[1];
  return { number, sqlstate: payload.toString('latin1', 4, 9), message: key ? `${rest} '***'${key}` : rest };
}
