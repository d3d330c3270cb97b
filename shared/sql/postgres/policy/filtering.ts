import { deniedTable } from '../../../policy/denied.ts';
import type { Edits, Span } from '../../edits.ts';
import type { Source } from '../parser.ts';
import { as, type Node, type NodeOf, typeOf } from '../tree.ts';
import type { Extents } from './extents.ts';
import type { Probe } from './harmless.ts';
import type { Identity } from './identity.ts';
import type { MaskedTable } from './masks.ts';
import type { Level, Query, TableItem } from './model.ts';
import type { Names } from './names.ts';
import type { Protection, Treatment } from './protection.ts';
import { nameText, RESERVED_PREFIX, referenceTo } from './render.ts';
import type { Survey } from './survey.ts';

/** No boolean is spelt like this, so the cast fails. concat keeps the planner from trying it early. */
export const HIDDEN_CONFLICT = 'foodme: the conflicting row is hidden';
export const FAIL_ON_CONFLICT = `pg_catalog.concat('${HIDDEN_CONFLICT}')::pg_catalog.bool`;

/** True, though the planner cannot tell. */
const OPAQUE_TRUTH = 'pg_catalog.now() IS NOT NULL';

export interface FilteringParts {
  readonly source: Source;
  readonly extents: Extents;
  readonly edits: Edits;
  readonly survey: Survey;
  readonly names: Names;
  readonly identity: Identity;
  readonly protection: Protection;
  /** SQL that can stand beside an AND, for each filtered table. */
  readonly filters: ReadonlyMap<TableItem, string>;
  /** Of the tables that are only read. */
  readonly masks: ReadonlyMap<TableItem, MaskedTable>;
}

/** Writes filters, guards and fences into a statement. A table stays itself wherever it can. */
export class Filtering {
  readonly #parts: FilteringParts;
  readonly #edits: Edits;
  readonly #extents: Extents;
  #joins = 0;

  constructor(parts: FilteringParts) {
    this.#parts = parts;
    this.#edits = parts.edits;
    this.#extents = parts.extents;
  }

  write(): void {
    const { source, survey, names, protection, masks } = this.#parts;
    for (const [{ location = 0 }, table] of protection.pins) {
      this.#edits.qualify(source.span(source.indexAt(location)), nameText(table.name));
    }
    for (const query of protection.fencedQueries) this.#fenceQuery(query);
    // In a subquery a table has no schema.
    for (const reference of survey.scopes.keys()) {
      const item = (reference.fields?.length ?? 0) > 2 ? names.resolve(reference)[0]?.item : undefined;
      if (item?.kind === 'table' && (protection.fencedTables.has(item) || masks.has(item))) {
        this.#edits.replace(this.#extents.qualifierOf(reference), `${nameText(item.name)}.`);
      }
    }
    // Inner levels come first, so that a copy of a subquery has its filters.
    for (const level of survey.levels) this.#level(level);
  }

  #filterOf(table: TableItem): string {
    const filter = this.#parts.filters.get(table);
    if (filter === undefined) throw new Error('a table has no filter');
    return filter;
  }

  #level(level: Level): void {
    const { protection, filters, masks } = this.#parts;
    for (const treatment of protection.treatments.get(level) ?? []) this.#treat(treatment);
    const having = level.type === 'SelectStmt' ? level.body.havingClause : undefined;
    if (
      having &&
      !/^(A_Const|ParamRef)$/.test(typeOf(having)) &&
      level.items.some((item) => protection.hasHiddenRows(item))
    ) {
      // What has no aggregate would be moved to WHERE.
      this.#edits.wrap(this.#extents.expression(having), 'CASE WHEN pg_catalog.count(*) IS NOT NULL THEN ', ' END');
    }

    const inWhere: TableItem[] = [];
    for (const table of level.items) {
      if (table.kind !== 'table' || !(filters.has(table) || masks.has(table))) continue;
      const copies = protection.fencedTables.get(table);
      const span = this.#extents.table(table);
      if (table.place === 'list') this.#spellOutTable(span);
      if (copies || masks.has(table)) this.#derive(table, span, copies);
      else if (table.place === 'join' || table.place === 'hidden') this.#join(table, span);
      else if (level.type === 'InsertStmt') this.#conflict(table, level.body);
      else if (level.type === 'MergeStmt') this.#merge(table, level.body);
      else inWhere.push(table);
    }
    if (inWhere[0]) this.#where(level, inWhere[0], inWhere.map((table) => this.#filterOf(table)).join(' AND '));
  }

  #treat(treatment: Treatment): void {
    const span = this.#extents.expression(treatment.node);
    if (treatment.kind === 'isolate') {
      this.#edits.wrap(span, '(', ') IS TRUE');
    } else if (treatment.kind === 'probe') {
      this.#edits.wrap(span, '(', `${treatment.probes.map((probe) => ` AND ${this.#probe(probe)}`).join('')})`);
    } else if (treatment.kind === 'guard') {
      this.#guard(span, treatment.tables);
    } else {
      const operands = this.#extents.operands(treatment.node);
      for (const [at, { tables, isIsolated }] of treatment.sides.entries()) {
        if (tables.length > 0 || isIsolated) this.#guard(operands[at] as Span, tables);
      }
    }
  }

  #guard(span: Span, tables: readonly TableItem[]): void {
    // A row of NULLs from an outer join is nobody's secret.
    const visible = tables.map((table) =>
      table.isNullable ? `(${this.#filterOf(table)} OR ${referenceTo(table)}.ctid IS NULL)` : this.#filterOf(table),
    );
    this.#edits.wrap(span, `CASE WHEN ${visible.join(' AND ') || OPAQUE_TRUTH} THEN `, ' END');
  }

  /** Always true. It names no column of this level, so the server evaluates it before it scans. */
  #probe({ node, before, mustBe }: Probe): string {
    const value = `(${this.#copy(this.#extents.expression(node, before))})`;
    const product = `${value}${mustBe === 'numbers' ? '[1]' : ''} OPERATOR(pg_catalog.*) 0`;
    return `pg_catalog.num_nulls(${mustBe ? product : value}) IS NOT NULL`;
  }

  #copy(span: Span): string {
    return this.#edits.applyWithin(this.#parts.source.bytes, span);
  }

  /** `TABLE t` takes no WHERE. */
  #spellOutTable(span: Span): void {
    const { source } = this.#parts;
    const before = source.indexAt(span.start) - 1;
    if (source.word(before) === 'table') this.#edits.replace(source.span(before), 'SELECT * FROM');
  }

  #fenceQuery(query: Query): void {
    if (!query.select || query.isMaterialized) return;
    const span = this.#extents.query(query.select);
    const { item, nodes = [] } = this.#parts.protection.queryCopies.get(query) ?? {};
    const conditions = this.#copies(nodes).join(' AND ');
    const alias = nameText(item?.name ?? `${RESERVED_PREFIX}query`);
    if (conditions) this.#edits.wrap(span, 'SELECT * FROM (', `) AS ${alias} WHERE ${conditions} OFFSET 0`);
    else this.#edits.wrap(span, '(', ') OFFSET 0');
  }

  #copies(nodes: readonly Node[]): string[] {
    return nodes.map((node) => `(${this.#copy(this.#extents.expression(node))})`);
  }

  /** Puts a subquery in a table's place. With `copies` it is a fence. */
  #derive(table: TableItem, span: Span & { alias: Span | undefined }, copies: readonly Node[] | undefined): void {
    const { source, identity, filters, masks } = this.#parts;
    const [name, masked] = [nameText(table.name), masks.get(table)];
    if (span.alias && table.renamed.length > 0) this.#edits.replace(span.alias, name);
    const alias = span.alias ? source.slice(span.alias) : name;
    const own =
      masked && identity.usedColumns(table, masked.columns).map((each) => masked.output(referenceTo(table), each));
    const list = [...(own ?? ['*']), ...identity.systemColumns(table)].join(', ');
    const where = (conditions: (string | undefined)[]): string =>
      conditions.some(Boolean) ? ` WHERE ${conditions.join(' AND ')}` : '';
    const [copied, end] = [this.#copies(copies ?? []), `${copies ? ' OFFSET 0' : ''}) AS ${alias}`];
    if (masked && copied.length > 0) {
      // The client's conditions stand outside the masks.
      const inner = `${where([filters.get(table)])}) AS ${name}`;
      this.#edits.wrap(span, `(SELECT * FROM (SELECT ${list} FROM `, `${inner}${where(copied)}${end}`);
    } else {
      this.#edits.wrap(span, `(SELECT ${list} FROM `, `${where([filters.get(table), ...copied])}${end}`);
    }

    const [firstGroup] = (table.level.type === 'SelectStmt' && table.level.body.groupClause) || [];
    const dependents = firstGroup && table.place !== 'hidden' ? identity.dependentColumns(table) : [];
    const more = dependents.map((column) => `, ${name}.${nameText(column)}`).join('');
    if (more) this.#edits.wrap(this.#extents.groupBy(table), '', more);
  }

  /** A join with one row and no columns changes nothing, but has an ON. */
  #join(table: TableItem, span: Span): void {
    this.#edits.wrap(
      span,
      '(',
      ` JOIN (SELECT) AS "${RESERVED_PREFIX}join ${++this.#joins}" ON ${this.#filterOf(table)})`,
    );
  }

  #where(level: Level, first: TableItem, filter: string): void {
    const { whereClause, fromClause, usingClause, targetList } = level.body as NodeOf<'UpdateStmt'> &
      NodeOf<'DeleteStmt'>;
    if (as(whereClause, 'CurrentOfExpr')) {
      throw deniedTable(first.range.relname ?? '', 'WHERE CURRENT OF needs unfiltered access');
    }
    if (whereClause) {
      this.#edits.wrap(this.#extents.expression(whereClause), `${filter} AND (`, ')');
    } else {
      const listed = [fromClause, usingClause, level.type === 'UpdateStmt' ? targetList : undefined];
      this.#edits.wrap(this.#extents.upToWhere(first, listed), '', ` WHERE ${filter}`);
    }
  }

  /** As under row-level security, a conflict with a hidden row is an error. */
  #conflict(table: TableItem, { onConflictClause: conflict }: NodeOf<'InsertStmt'>): void {
    if (conflict?.action !== 'ONCONFLICT_UPDATE') return;
    const [check, failure] = [`CASE WHEN ${this.#filterOf(table)} THEN `, ` ELSE ${FAIL_ON_CONFLICT} END`];
    if (conflict.whereClause) this.#edits.wrap(this.#extents.expression(conflict.whereClause), check, failure);
    else this.#edits.wrap(this.#extents.upToWhere(table, conflict), '', ` WHERE ${check}true${failure}`);
  }

  /** A hidden row matches nothing, so it must also be kept from the clauses for rows that nothing matches. */
  #merge(table: TableItem, { joinCondition, mergeWhenClauses = [] }: NodeOf<'MergeStmt'>): void {
    const filter = this.#filterOf(table);
    this.#edits.wrap(this.#extents.expression(joinCondition), `${filter} AND (`, ')');
    const unmatched = mergeWhenClauses
      .map((clause) => as(clause, 'MergeWhenClause') ?? {})
      .filter(({ matchKind }) => matchKind === 'MERGE_WHEN_NOT_MATCHED_BY_SOURCE');
    const phrases = this.#extents.phrases(table, ['when', 'not', 'matched', 'by', 'source']);
    if (phrases.length !== unmatched.length) throw new Error('the clauses of a MERGE were not found in its text');
    for (const [at, { condition }] of unmatched.entries()) {
      if (condition)
        this.#edits.wrap(this.#extents.expression(condition), `CASE WHEN ${filter} THEN `, ' ELSE false END');
      else this.#edits.wrap(phrases[at] as Span, '', ` AND ${filter}`);
    }
  }
}
