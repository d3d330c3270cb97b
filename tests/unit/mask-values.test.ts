import { expect, it } from 'vitest';
import { fitsDouble, fitsSingle } from '../../shared/sql/mask-values.ts';

it.each([
  ['0', true, true],
  ['0e-999', true, true],
  ['-3.4e38', true, true],
  ['1e39', false, true],
  ['1e-46', false, true],
  ['1e309', false, false],
  ['1e-400', false, false],
  ['one', false, false],
])('a mask of %s fits a single float: %s, and a double: %s', (text, single, double) => {
  expect([fitsSingle(text), fitsDouble(text)]).toEqual([single, double]);
});
