import { spend } from '../../effort.ts';
import { as, type Node, type NodeOf, namesOf } from '../tree.ts';
import type { Relation } from './catalog.ts';
import { type Lookup, nameOfRange } from './lookup.ts';
import { type Item, type Level, leavesOf, type Query, type Scope, type TableItem } from './model.ts';
import type { Survey } from './survey.ts';
import { builtInType } from './types.ts';

export const SYSTEM_COLUMNS: ReadonlyMap<string, string> = new Map([
  ['ctid', 'tid'],
  ...['tableoid', 'xmin', 'xmax', 'cmin', 'cmax'].map((name): [string, string] => [name, 'other']),
]);

/** The server allows 1,664. Stars can double the number at each level. */
const MAX_COLUMNS = 2_000;

export interface Column {
  /** Undefined when the server makes it up. */
  readonly name: string | undefined;
  /** As in the catalog. Undefined when it is not known. */
  readonly type: string | undefined;
  /** An expression of a subquery, which the planner may move to where the column is used. */
  readonly isComputed?: true;
}

/** Something that a reference may mean. */
export interface Meaning {
  readonly item: Item;
  /** Undefined for the whole row, or a call in attribute notation. */
  readonly column: Column | undefined;
  /** The item is known to have a column of that name. */
  readonly isCertain: boolean;
}

interface Columns {
  readonly list: readonly Column[];
  /** There are no others, and they come in this order. */
  readonly isExact: boolean;
}

const UNKNOWN: Columns = { list: [], isExact: false };
const computed = (name?: string): Column => ({ name, type: undefined, isComputed: true });

function rename({ list, isExact }: Columns, names: readonly string[]): Columns {
  if (names.length === 0) return { list, isExact };
  if (!isExact) return UNKNOWN;
  return { list: list.map((column, at) => ({ ...column, name: names[at] ?? column.name })), isExact };
}

export const isSameTable = (a: Item, b: Item): boolean =>
  a.kind === 'table' &&
  b.kind === 'table' &&
  a.renamed.length + b.renamed.length === 0 &&
  a.range.relname === b.range.relname &&
  a.range.schemaname === b.range.schemaname;

/** Tells what column references mean. In doubt it gives every meaning, since a snapshot may be out of date. */
export class Names {
  readonly #survey: Survey;
  readonly #lookup: Lookup;
  readonly #relationsOf: (table: TableItem) => readonly Relation[];
  readonly #columns = new Map<Item | Query, Columns>();
  readonly #meanings = new Map<Scope, Map<string, readonly Meaning[]>>();

  constructor(
    survey: Survey,
    lookup: Lookup,
    relationsOf = ({ range }: TableItem) => lookup.relations(nameOfRange(range)),
  ) {
    this.#survey = survey;
    this.#lookup = lookup;
    this.#relationsOf = relationsOf;
  }

  /** Inner meanings first. None when the reference cannot be placed. */
  resolve(reference: NodeOf<'ColumnRef'>): readonly Meaning[] {
    const scope = this.#survey.scopes.get(reference);
    if (!scope) return [];
    const parts = namesOf(reference.fields);
    const known = this.#meanings.get(scope) ?? new Map<string, readonly Meaning[]>();
    const key = parts.join('\0');
    const meanings = known.get(key) ?? this.#resolve(parts, scope);
    spend(meanings.length);
    this.#meanings.set(scope, known.set(key, meanings));
    return meanings;
  }

  /** The items of which a reference may take every column, by a star or as one value. */
  wholeRows(reference: NodeOf<'ColumnRef'>): Item[] {
    const isBareStar = isStar(reference.fields?.[0]);
    const rows = this.resolve(reference).flatMap(({ item, column }) => (column ? [] : [item]));
    return (isBareStar ? (this.#survey.scopes.get(reference)?.items ?? []) : rows).flatMap(leavesOf);
  }

  /**
   * The table of its own query that a bare name means, by the snapshot. With that table's name before it, the reference
   * can never fall through to an outer query.
   */
  ownerOf(reference: NodeOf<'ColumnRef'>): TableItem | undefined {
    const [name = '', ...rest] = namesOf(reference.fields);
    const items = this.#survey.scopes.get(reference)?.items ?? [];
    const [meaning, ...others] = rest.length === 0 ? this.among(items, name) : [];
    const table = meaning?.isCertain && others.length === 0 ? meaning.item : undefined;
    return table?.kind === 'table' && items.every((item) => item === table || item.name !== table.name)
      ? table
      : undefined;
  }

  /** What `name` may mean among these items alone. */
  among(items: readonly Item[], name: string): Meaning[] {
    return items.flatMap((item) => {
      if (item.kind === 'join' && item.isUsingAlias) return [];
      const { list, isExact } = this.#columnsOf(item);
      spend(2 + list.length / 8);
      const found = list.filter((column) => (column.name ?? name) === name);
      const system = item.kind === 'table' ? SYSTEM_COLUMNS.get(name) : undefined;
      if (system && found.length === 0) found.push({ name, type: system });
      if (!isExact && (found.length === 0 || item.kind === 'query')) {
        found.push(item.kind === 'query' ? computed() : { name: undefined, type: undefined });
      }
      return found.map((column) => ({ item, column, isCertain: column.name !== undefined }));
    });
  }

  /** Undefined when they are not all known. */
  columnNames(items: readonly Item[]): string[] | undefined {
    const all = items.map((item) => this.#columnsOf(item));
    const names = all.flatMap(({ list }) => list.map(({ name }) => name));
    return all.every(({ isExact }) => isExact) && names.every((name) => name !== undefined) ? names : undefined;
  }

  /** The first output of a subquery. */
  firstColumn(query: Query): Column | undefined {
    const { list, isExact } = this.#queryColumns(query);
    return isExact ? list[0] : undefined;
  }

  #resolve(parts: string[], innermost: Scope): Meaning[] {
    const [name = '', qualifier, schema] = parts.toReversed();
    const meanings: Meaning[] = [];
    for (let scope: Scope | undefined = innermost; scope; scope = scope.parent) {
      spend(scope.items.length * (1 + meanings.length / 8));
      if (qualifier === undefined) {
        const isShadowed = ({ item }: Meaning): boolean => meanings.some((inner) => isSameTable(inner.item, item));
        meanings.push(...this.among(scope.items, name).filter((meaning) => !isShadowed(meaning)));
        for (const item of scope.items) {
          if (item.name === name) meanings.push({ item, column: undefined, isCertain: false });
        }
        continue;
      }
      const named = scope.items.filter(
        (item) => item.name === qualifier && (schema === undefined || (item.kind === 'table' && !item.range.alias)),
      );
      for (const item of named) {
        const found = name === '' ? [] : this.among([item], name);
        if (found.length === 0 && name !== '' && item.kind === 'table') this.#lookup.hasMissed = true;
        meanings.push(...(found.length > 0 ? found : [{ item, column: undefined, isCertain: false }]));
      }
      if (named.length > 0 && schema === undefined) break;
    }
    return meanings;
  }

  #columnsOf(item: Item): Columns {
    let columns = this.#columns.get(item);
    if (!columns) {
      const own =
        item.kind === 'table'
          ? this.#tableColumns(item)
          : item.kind === 'query'
            ? this.#queryColumns(item.query)
            : UNKNOWN;
      columns = rename(own, item.renamed);
      this.#columns.set(item, columns);
    }
    spend(columns.list.length / 8);
    return columns;
  }

  #tableColumns(table: TableItem): Columns {
    const [first, ...others] = this.#relationsOf(table);
    if (!first) return UNKNOWN;
    const typesElsewhere = others.map(({ columns }) => new Map(columns));
    const shared = first.columns.filter(([name, type]) => typesElsewhere.every((types) => types.get(name) === type));
    const isExact = others.every(({ columns }) => String(columns) === String(first.columns));
    return { list: shared.map(([name, type]) => ({ name, type })), isExact };
  }

  #queryColumns(query: Query): Columns {
    let columns = this.#columns.get(query);
    if (!columns) {
      // What a recursive query sees of itself.
      this.#columns.set(query, UNKNOWN);
      columns = query.select ? rename(this.#selectColumns(query.select), query.renamed) : UNKNOWN;
      if (query.hasAddedColumns) columns = { ...columns, isExact: false };
      this.#columns.set(query, columns);
    }
    return columns;
  }

  #selectColumns(select: NodeOf<'SelectStmt'>): Columns {
    if (select.larg && select.rarg) {
      const [left, right] = [this.#selectColumns(select.larg), this.#selectColumns(select.rarg)];
      if (!left.isExact || !right.isExact) return UNKNOWN;
      const isAlike = (a: Column, b?: Column): boolean => !!a.type && a.type === b?.type && !b.isComputed;
      const list = left.list.map((column, at) => (isAlike(column, right.list[at]) ? column : computed(column.name)));
      return { list, isExact: true };
    }
    const level = this.#survey.levelsByBody.get(select);
    if (!level || select.valuesLists) return UNKNOWN;
    const parts = (select.targetList ?? []).map((target) => this.#targetColumns(as(target, 'ResTarget') ?? {}, level));
    if (parts.reduce((sum, { list }) => sum + list.length, 0) > MAX_COLUMNS) return UNKNOWN;
    return { list: parts.flatMap(({ list }) => list), isExact: parts.every(({ isExact }) => isExact) };
  }

  /** Known for a cast, a count, and the least or greatest value of a column. */
  #computedType(node: Node | undefined): string | undefined {
    const { funcname, args = [] } = as(node, 'FuncCall') ?? {};
    const called = /^(?:pg_catalog\.)?(count|min|max)$/.exec(namesOf(funcname).join('.'))?.[1];
    const cast = builtInType(as(node, 'TypeCast')?.typeName);
    // Text keeps its collation through a cast.
    if (!called) return /text|char|name/.test(cast ?? '') ? undefined : cast;
    if (this.#lookup.catalog.functions(called).length > 0) return undefined;
    if (called === 'count') return 'int8';
    const reference = as(args[0], 'ColumnRef');
    const [type, ...others] = reference ? this.resolve(reference).map(({ column }) => column?.type) : [];
    return others.every((other) => other === type) ? type : undefined;
  }

  #targetColumns({ name, val }: NodeOf<'ResTarget'>, level: Level): Columns {
    const reference = as(val, 'ColumnRef');
    if (isStar(as(val, 'A_Indirection')?.indirection?.at(-1))) return UNKNOWN;
    if (!reference) {
      const column = computed(name ?? namesOf(as(val, 'FuncCall')?.funcname).at(-1));
      return { list: [{ ...column, type: this.#computedType(val) }], isExact: true };
    }
    const parts = namesOf(reference.fields);
    if (!isStar(reference.fields?.at(-1))) {
      const [first, ...others] = this.resolve(reference).map(({ column, item }) => item.kind !== 'join' && column);
      const isPlain = first && others.every((other) => other && other.type === first.type && !other.isComputed);
      return { list: [{ ...(isPlain ? first : computed()), name: name ?? parts.at(-1) }], isExact: true };
    }
    const items = parts.length === 1 ? level.scope.items : this.resolve(reference).map(({ item }) => item);
    const all = items.map((item) => this.#columnsOf(item));
    const isMerged = parts.length === 1 ? level.usings.length > 0 : items.length !== 1;
    return { list: all.flatMap(({ list }) => list), isExact: !isMerged && all.every(({ isExact }) => isExact) };
  }
}

const isStar = (node: Node | undefined): boolean => as(node, 'A_Star') !== undefined;
