import type { Server } from '../tokens.ts';
import { mayBeSame, ROW_ID } from './spelling.ts';

/** How a column compares. Comparing it with a value of another kind can warn, and print what it holds. */
export type ColumnKind = 'number' | 'time' | 'text' | 'uuid' | 'other';

export interface ColumnFacts {
  readonly name: string;
  /** Without its size, as `varchar`. */
  readonly type: string;
  readonly declared: string;
  /** Empty for what is not text. */
  readonly charset: string;
  /** What an INSERT that leaves it out stores. `counter` is AUTO_INCREMENT, and `row` an expression on other columns. */
  readonly default: 'null' | 'counter' | 'expression' | 'row' | 'other';
  /** The server, or a trigger, may set it after a statement's own values. */
  readonly isComputed: boolean;
  readonly isInvisible: boolean;
  /** It is NOT NULL, but holds a NULL until the triggers have run. Without strict mode that then becomes a zero. */
  readonly isFilledLate?: boolean;
}

export interface Key {
  readonly name: string;
  readonly isUnique: boolean;
  /** The planner ignores it, and no hint may name it. */
  readonly isInvisible: boolean;
  /** The columns that each part reads. */
  readonly parts: readonly (readonly string[])[];
}

export interface Table {
  readonly name: string;
  readonly isView: boolean;
  readonly columns: readonly ColumnFacts[];
  readonly keys: readonly Key[];
}

/** The columns are in order, by their names in lower case. */
export type TableFacts = Omit<Table, 'columns'> & { readonly columns: ReadonlyMap<string, ColumnFacts> };

/** What the rewriter knows of one database. */
export interface Snapshot {
  readonly database: string;
  readonly server: Server;
  /** lower_case_table_names is on. */
  readonly foldsNames: boolean;
  readonly tables: readonly Table[];
  readonly functions: readonly string[];
}

/** The last two come with MariaDB's system versioning. */
const UNLISTED_COLUMNS = [ROW_ID, 'row_start', 'row_end'];

const SYSTEM = /^(information_schema|mysql|performance_schema|sys|mysql_innodb_cluster_metadata)$/i;

export const isSystemDatabase = (database: string): boolean => SYSTEM.test(database);

/** Those that describe structure. `tables` and `statistics` have estimates of row counts too. */
export const describesStructure = (database: string, table: string): boolean =>
  /^information_schema$/i.test(database) &&
  /^(character_sets|check_constraints|collations|collation_character_set_applicability|columns|engines|key_column_usage|keywords|parameters|referential_constraints|routines|schemata|statistics|table_constraints|tables|triggers|views)$/i.test(
    table,
  );

function kindOf(type: string): ColumnKind {
  if (/^(tiny|small|medium|big)?int$|^(decimal|float|double)$/.test(type)) return 'number';
  if (/^(date|datetime|timestamp)$/.test(type)) return 'time';
  if (type === 'uuid') return type;
  return /^(var)?(char|binary)$|(text|blob)$|^(enum|set)$/.test(type) ? 'text' : 'other';
}

/** A column of which no more is known. */
export const plainColumn = (name: string, type: string): ColumnFacts => ({
  name,
  type,
  declared: type,
  charset: '',
  default: 'null',
  isComputed: false,
  isInvisible: false,
});

const factsOf = (table: Table): TableFacts => ({
  ...table,
  columns: new Map(table.columns.map((column) => [column.name.toLowerCase(), column])),
});

export const hasDefaultFromRow = ({ columns }: TableFacts): boolean =>
  [...columns.values()].some((column) => column.default === 'row');

export class Catalog {
  readonly snapshot: Snapshot | undefined;
  readonly #tables = new Map<string, TableFacts>();
  readonly #functions: ReadonlySet<string>;

  constructor(snapshot?: Snapshot) {
    this.snapshot = snapshot;
    for (const table of snapshot?.tables ?? []) {
      this.#tables.set(this.fold(table.name), factsOf(table));
    }
    this.#functions = new Set(snapshot?.functions.map((name) => name.toLowerCase()));
  }

  hasTable(table: string): boolean {
    return this.#tables.has(table);
  }

  /** With no snapshot, as in a preview, the table is taken to have the `named` columns, of text, and one more. */
  factsOf(table: string, named: readonly string[]): TableFacts | undefined {
    if (this.snapshot) return this.#tables.get(table);
    const columns = [...named, '…'].map((name) => plainColumn(name, 'text'));
    return factsOf({ name: table, isView: false, columns, keys: [] });
  }

  /** A table's or a database's name as the server compares it. */
  fold(name: string): string {
    return this.snapshot?.foldsNames ? name.toLowerCase() : name;
  }

  /** The table is known, and certainly has no such column. */
  lacks(table: string, column: string): boolean {
    const columns = this.#tables.get(this.fold(table))?.columns;
    if (!columns || columns.has(column.toLowerCase())) return false;
    return ![...columns.keys(), ...UNLISTED_COLUMNS].some((name) => mayBeSame(name, column));
  }

  hasFunction(name: string): boolean {
    return this.#functions.has(name.toLowerCase());
  }

  typeOf(table: string, column: string): string | undefined {
    return this.#tables.get(table)?.columns.get(column.toLowerCase())?.type;
  }

  /** Undefined when the table or the column is not known. */
  kindOf(table: string, column: string): ColumnKind | undefined {
    const type = this.typeOf(table, column);
    return type === undefined ? undefined : kindOf(type);
  }
}
