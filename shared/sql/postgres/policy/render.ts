import { quoted } from '../../../errors/refusal.ts';
import { missingColumn, unusableAnswer } from '../../../policy/agent.ts';
import type { Column, Condition, Operand } from '../../../policy/condition.ts';
import { toBytes } from '../parser.ts';
import { MAX_NAME_BYTES } from '../quote.ts';
import type { QualifiedName, Relation } from './catalog.ts';
import type { Lookup } from './lookup.ts';
import type { TableItem } from './model.ts';
import { SYSTEM_COLUMNS } from './names.ts';

/** Starts the aliases that the rewriter makes up. A client's table may not be called so. */
export const RESERVED_PREFIX = 'foodme ';

const isStorable = (text: string): boolean => !/[\0\p{Surrogate}]/u.test(text);

/** Under a policy the encoding is UTF-8, so names and values can stay readable. One character for each byte. */
export function nameText(name: string): string {
  if (!name || !isStorable(name) || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw unusableAnswer(`the policy uses the name ${quoted(name)}, which Postgres cannot have`);
  }
  return toBytes(`"${name.replaceAll('"', '""')}"`);
}

export function stringText(value: string): string {
  if (!isStorable(value)) throw unusableAnswer('the policy uses a string that Postgres cannot store');
  return toBytes(`${value.includes('\\') ? 'E' : ''}'${value.replace(/['\\]/g, '$&$&')}'`);
}

export const qualifiedText = ({ schema, name }: QualifiedName): string =>
  schema === undefined ? nameText(name) : `${nameText(schema)}.${nameText(name)}`;

export const referenceTo = ({ name, range }: Pick<TableItem, 'name' | 'range'>): string =>
  qualifiedText({ schema: range.alias ? undefined : range.schemaname, name });

/** The table that a filter is for, at one place in a statement. */
export interface Subject {
  readonly table: QualifiedName;
  /** The last part of `reference`, unquoted. */
  readonly name: string;
  readonly reference: string;
  readonly lookup: Lookup;
}

/** Another table that a policy names. No CTE, temporary table or search_path can stand in for it. */
export function policyTable(wanted: QualifiedName, { table, lookup }: Subject): Relation | QualifiedName {
  const found = lookup.catalog.policyTable(wanted, table);
  if (found || lookup.catalog.isEmpty) return found ?? wanted;
  lookup.hasMissed = true;
  throw unusableAnswer(`the policy for table ${quoted(table.name)} names ${quoted(wanted.name)}, which does not exist`);
}

/** A newer snapshot may have the column. */
export function missedColumn(column: string, { table, lookup }: Subject): Error {
  lookup.hasMissed = true;
  return missingColumn(table.name, column);
}

/** A condition as SQL that can stand beside an AND. */
export function renderCondition(root: Condition, subject: Subject): string {
  const { catalog } = subject.lookup;
  const own = subject.lookup.relations(subject.table);
  const rows = new Map<string | undefined, readonly (Relation | QualifiedName)[]>([[undefined, own]]);
  const aliasOf = (row: string): string => `"${RESERVED_PREFIX}${row}"`;
  const operator = (name: string, plain = name): string =>
    catalog.isOverloaded(name) ? `OPERATOR(pg_catalog.${name})` : plain;
  const typesOf = ({ row, name }: Column): (string | undefined)[] =>
    (rows.get(row) ?? []).flatMap((table) =>
      'columns' in table ? [table.columns.find(([column]) => column === name)?.[1] ?? SYSTEM_COLUMNS.get(name)] : [],
    );

  function operand(value: Operand): string {
    if (value.kind !== 'column') return value.kind === 'string' ? stringText(value.value) : String(value.value);
    const types = typesOf(value);
    if (types.length > 0 && types.every((type) => type === undefined)) throw missedColumn(value.name, subject);
    return `${value.row === undefined ? subject.reference : aliasOf(value.row)}.${nameText(value.name)}`;
  }

  function asText(value: Operand): string {
    const types = value.kind === 'column' ? typesOf(value) : ['text'];
    const isText = types.length > 0 && types.every((type) => type === 'text' || type === 'varchar');
    return isText ? operand(value) : `${operand(value)}::pg_catalog.text`;
  }

  function compare({ left, operator: name, right }: Extract<Condition, { kind: 'compare' }>): string {
    const types = typesOf(left);
    const isText = types.length > 0 && types.every((type) => /^(text|varchar)\b/.test(type ?? ''));
    // Rego orders strings by their bytes, whatever the column's collation does.
    const collation = isText && name !== '=' && name !== '<>' ? ' COLLATE pg_catalog."C"' : '';
    return `${operand(left)}${collation} ${operator(name)} ${operand(right)}`;
  }

  function match({ at, text, part }: Extract<Condition, { kind: 'match' }>): string {
    const [whole, piece] = [asText(text), asText(part)];
    if (part.kind === 'string') {
      const pattern = `${at === 'start' ? '' : '%'}${part.value.replace(/[\\%_]/g, '\\$&')}${at === 'end' ? '' : '%'}`;
      return `${whole} ${operator('~~', 'LIKE')} ${stringText(pattern)}`;
    }
    if (at === 'anywhere') return `pg_catalog.strpos(${whole}, ${piece}) ${operator('>')} 0`;
    const [a, b] = [whole, piece].map((each) => (at === 'end' ? `pg_catalog.reverse(${each})` : each));
    return `pg_catalog.starts_with(${a}, ${b})`;
  }

  function exists({ rows: others, part }: Extract<Condition, { kind: 'exists' }>): string {
    const tables = others.map(({ row, table }) => {
      const [, schema, name] = /^([^.]+)\.(.+)$/s.exec(table) ?? [];
      const isDotted = name !== undefined && catalog.relations({ schema: undefined, name: table }).length === 0;
      const found = policyTable(isDotted ? { schema, name } : { schema: undefined, name: table }, subject);
      rows.set(row, [found]);
      return `${qualifiedText(found)} AS ${aliasOf(row)}`;
    });
    return `EXISTS (SELECT FROM ${tables.join(', ')} WHERE ${render(part)})`;
  }

  function render(condition: Condition): string {
    switch (condition.kind) {
      case 'and':
      case 'or':
        if (condition.parts.length === 0) return String(condition.kind === 'and');
        return `(${condition.parts.map(render).join(` ${condition.kind.toUpperCase()} `)})`;
      case 'not':
        return condition.part.kind === 'null'
          ? `${operand(condition.part.column)} IS NOT NULL`
          : `NOT (${render(condition.part)})`;
      case 'possibly':
        return `(${render(condition.part)}) IS NOT FALSE`;
      case 'compare':
        return compare(condition);
      case 'null':
        return `${operand(condition.column)} IS NULL`;
      case 'in': {
        const { column: left, values } = condition;
        return catalog.isOverloaded('=')
          ? render({ kind: 'or', parts: values.map((right) => ({ kind: 'compare', operator: '=', left, right })) })
          : `${operand(left)} IN (${values.map(operand).join(', ')})`;
      }
      case 'holds':
        return `${operand(condition.value)} ${operator('=')} ANY (${operand(condition.column)})`;
      case 'match':
        return match(condition);
      case 'exists':
        return exists(condition);
    }
  }

  const sql = render(root);
  // A bare EXISTS could become a join, which comes after the scan.
  return rows.size > 1 ? `(${sql}) IS TRUE` : sql;
}
