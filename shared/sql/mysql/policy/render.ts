import { quoted } from '../../../errors/refusal.ts';
import { missingColumn, unusableAnswer } from '../../../policy/agent.ts';
import type { Column, Condition, Constant, Operand } from '../../../policy/condition.ts';
import { ident } from '../quote.ts';
import { encoded } from '../tree.ts';
import type { Catalog, ColumnKind } from './catalog.ts';
import { RESERVED_PREFIX } from './model.ts';

/** The table that a filter is for. */
export interface Subject {
  readonly database: string;
  readonly table: string;
  /** What the statement calls it. */
  readonly name: string;
  readonly catalog: Catalog;
}

export const nameText = (...parts: string[]): string => parts.map((part) => ident(encoded(part))).join('.');

/** The same characters whatever the connection's character set and sql_mode are. */
export const stringText = (value: string): string =>
  /^[\w .,:@+/=-]+$/.test(value) ? `'${value}'` : `_utf8mb4 X'${Buffer.from(value).toString('hex')}'`;

export const bytesOf = (sql: string): string => `CAST(CONVERT(${sql} USING utf8mb4) AS BINARY)`;

/** A subquery could become a join, which would test a row later than its own scan does. MySQL sees through IS TRUE. */
export const neverJoined = (condition: string): string => `IF(${condition}, TRUE, FALSE)`;

/** SQL that can stand beside an AND. Text is compared by its bytes, as in Rego: most collations take 'a' for 'A '. */
export function renderCondition(root: Condition, { database, table, name, catalog }: Subject): string {
  const tables = new Map<string | undefined, string>([[undefined, table]]);
  const refuse = (problem: string): Error => unusableAnswer(`the policy for table ${quoted(table)} ${problem}`);
  const rowName = (row: string | undefined): string => (row === undefined ? name : RESERVED_PREFIX + row);
  const kindOf = ({ row, name }: Column): ColumnKind | undefined => catalog.kindOf(tables.get(row) ?? '', name);
  const typeOf = ({ row, name }: Column): string => catalog.typeOf(tables.get(row) ?? '', name) ?? '';
  /** Converting a binary column would warn of what is not UTF-8 in it, also in a hidden row. */
  const exact = (operand: Operand): string =>
    operand.kind === 'column' && /(binary|blob)$/.test(typeOf(operand)) ? text(operand) : bytesOf(text(operand));
  const isText = (operand: Operand): boolean =>
    operand.kind === 'column' ? (kindOf(operand) ?? 'text') === 'text' : operand.kind === 'string';

  function text(operand: Operand): string {
    if (operand.kind === 'column') {
      // The server would look for it in the client's outer queries, where a subquery can have the table's name.
      if (catalog.lacks(tables.get(operand.row) ?? '', operand.name)) throw missingColumn(table, operand.name);
      return nameText(rowName(operand.row), operand.name);
    }
    if (operand.kind === 'string') return stringText(operand.value);
    return operand.kind === 'boolean' ? String(operand.value).toUpperCase() : `(${operand.value})`;
  }

  /** The server would take any text that is no number for zero. */
  function checkKinds(column: Column, other: Operand): void {
    const comparedAs = (each: Column) => (/^(bit|year)$/.test(typeOf(each)) ? 'number' : kindOf(each));
    const [kind, otherKind] = [
      comparedAs(column),
      other.kind === 'column' ? comparedAs(other) : other.kind === 'string' ? 'text' : 'number',
    ];
    const isNumeral = other.kind === 'string' && /^-?\d+(\.\d+)?$/.test(other.value);
    if ([kind, otherKind].sort().join() !== 'number,text' || isNumeral) return;
    throw refuse(`compares the column ${quoted(column.name)} with a value of another type`);
  }

  function equality(column: Column, values: readonly (Column | Constant)[]): string {
    for (const value of values) checkKinds(column, value);
    const test = (write: (operand: Operand) => string): string => {
      const list = values.map(write);
      return `${write(column)} ${list.length > 1 ? `IN (${list.join(', ')})` : `= ${list[0]}`}`;
    };
    // The first half is for an index.
    return isText(column) && values.every(isText) ? `(${test(text)} AND ${test(exact)})` : `(${test(text)})`;
  }

  function render(condition: Condition): string {
    switch (condition.kind) {
      case 'and':
      case 'or':
        return `(${condition.parts.map(render).join(` ${condition.kind.toUpperCase()} `) || String(condition.kind === 'and').toUpperCase()})`;
      case 'not':
        return `(NOT ${render(condition.part)})`;
      case 'possibly':
        return `(${render(condition.part)} IS NOT FALSE)`;
      case 'null':
        return `(${text(condition.column)} IS NULL)`;
      case 'in':
        return equality(condition.column, condition.values);
      case 'compare': {
        const { left, operator, right } = condition;
        if (operator === '=') return equality(left, [right]);
        checkKinds(left, right);
        const write = isText(left) && isText(right) ? exact : text;
        return `(${write(left)} ${operator} ${write(right)})`;
      }
      case 'holds': {
        const { value } = condition;
        return `(JSON_CONTAINS(${text(condition.column)}, JSON_ARRAY(${text(value)})) = 1)`;
      }
      case 'match': {
        const [whole, part] = [condition.text, condition.part].map(exact);
        if (condition.at === 'anywhere') return `(LOCATE(${part}, ${whole}) > 0)`;
        return `(${condition.at === 'start' ? 'LEFT' : 'RIGHT'}(${whole}, LENGTH(${part})) = ${part})`;
      }
      case 'exists': {
        for (const { row, table } of condition.rows) tables.set(row, table);
        const from = condition.rows.map(
          ({ row, table }) => `${nameText(database, table)} AS ${nameText(rowName(row))}`,
        );
        return neverJoined(`EXISTS (SELECT 1 FROM ${from.join(', ')} WHERE ${render(condition.part)})`);
      }
    }
  }
  return render(root);
}
