import { quoted } from '../../../errors/refusal.ts';
import type { Question } from '../../../policy/agent.ts';
import { denied, deniedTable } from '../../../policy/denied.ts';
import { checkMaskedWrite } from '../../../policy/permissions.ts';
import { Edits } from '../../edits.ts';
import { spend } from '../../effort.ts';
import type { Statement } from '../parser.ts';
import type { Verdict } from '../plan.ts';
import { as, bodyOf, type NodeOf, namesOf } from '../tree.ts';
import { refuseCatalog } from './access.ts';
import type { Answers } from './answers.ts';
import { type CallRules, Calls } from './calls.ts';
import { copyAsQuery } from './copy-table.ts';
import { Demands } from './demands.ts';
import { Extents } from './extents.ts';
import { Filtering } from './filtering.ts';
import { Harmless } from './harmless.ts';
import { Identity } from './identity.ts';
import { type Lookup, nameOfRange } from './lookup.ts';
import { maskTarget } from './masked-target.ts';
import { MaskedTable } from './masks.ts';
import type { TableItem } from './model.ts';
import { Names } from './names.ts';
import { describesStructure } from './open-catalogs.ts';
import { checkPlacement } from './placement.ts';
import { Protection } from './protection.ts';
import { nameText, RESERVED_PREFIX, referenceTo, renderCondition } from './render.ts';
import { returnedBy, starsOf, writeReturning } from './returning.ts';
import { sealView } from './seal-view.ts';
import { checkSpelling } from './spelling.ts';
import { renderSqlFilter } from './sql-filter.ts';
import { needsOf } from './statements.ts';
import { Survey } from './survey.ts';
import { parameterTypesOf } from './types.ts';
import {
  checkOf,
  conflictWhere,
  guardMerge,
  guardUpsert,
  operationsOf,
  reachOf,
  type WriteConditions,
} from './writes.ts';

const UNDEFINED_FUNCTION = '42883';

export interface RewriteRules extends CallRules {
  readonly allowCatalog: boolean;
  readonly asksBySchema: boolean;
  readonly hasMaskKey: boolean;
}

type Use = Pick<TableItem, 'name' | 'range'>;

/** What the policy puts on the tables of one statement. */
interface Limits {
  /** SQL that can stand beside an AND. For a target it is what a row must meet to be touched. */
  readonly filters: Map<TableItem, string>;
  readonly masks: Map<TableItem, MaskedTable>;
  readonly writes: Map<TableItem, WriteConditions>;
}

/**
 * One statement under a policy, with no I/O. Making one checks all that needs no agent. The caller then has the
 * `permissions` granted, fetches the answers to `questions`, and calls `finish`. Refusals are thrown.
 */
export class Rewrite {
  readonly permissions: Demands['permissions'];
  readonly questions: readonly Question[];
  readonly changes: readonly string[];
  readonly #statement: Statement;
  readonly #rules: RewriteRules;
  readonly #lookup: Lookup;
  readonly #survey: Survey;
  readonly #names: Names;
  readonly #calls: Calls;
  readonly #edits = new Edits();
  readonly #governed: TableItem[];
  readonly #demands: Demands;
  /** For a new view, one for each of its tables. */
  readonly #widenings: ((answers: Answers) => boolean)[];
  #knownExtents: Extents | undefined;

  constructor(statement: Statement, rules: RewriteRules, lookup: Lookup) {
    const { node, source } = statement;
    checkSpelling(statement, rules.serverEncoding);
    this.#statement = statement;
    this.#rules = rules;
    this.#lookup = lookup;
    this.#survey = new Survey(node);
    this.#names = new Names(this.#survey, lookup);
    const needs = needsOf(node, this.#survey, rules);
    this.#calls = new Calls(rules, lookup, this.#names, source, this.#edits);
    this.#calls.check(node);
    const demands = new Demands(needs, lookup, rules.asksBySchema);
    this.#demands = demands;
    this.#governed = this.#survey.tables.filter((table) => this.#govern(table));
    for (const sequence of this.#calls.sequences) demands.permission('insert', sequence);
    demands.addAll(rules.hasMaskKey);
    const view = as(node, 'ViewStmt')?.view;
    this.#widenings = view
      ? this.#governed.map(({ range }) => demands.widening(nameOfRange(range), nameOfRange(view)))
      : [];
    this.changes = needs.changes;
    this.permissions = demands.permissions;
    this.questions = [...demands.questions, ...this.#governed.map((table) => this.#question('read', table))];
  }

  get #extents(): Extents {
    this.#knownExtents ??= new Extents(this.#statement);
    return this.#knownExtents;
  }

  /** False for a table that needs no policy. */
  #govern(table: TableItem): boolean {
    const { range, place, name, level } = table;
    const relation = nameOfRange(range);
    if (name.startsWith(RESERVED_PREFIX)) throw denied(`names that start with ${quoted(RESERVED_PREFIX)} are reserved`);
    if (place === 'target') refuseCatalog(relation, this.#lookup);
    for (const operation of place === 'target' ? operationsOf(level) : [])
      this.#demands.permission(operation, relation);
    const isOpen = this.#rules.allowCatalog && describesStructure(relation);
    // A temporary table, or one earlier on the path, could have the same name.
    const schema = isOpen ? 'pg_catalog' : this.#question('read', table).schema;
    if (!range.schemaname && schema)
      this.#edits.wrap(this.#extents.name(range), `${isOpen ? schema : nameText(schema)}.`, '');
    return !isOpen;
  }

  #question(kind: Question['kind'], { range }: Use): Question {
    return this.#demands.questionOn(kind, nameOfRange(range), kind === 'read' ? range.alias?.aliasname : undefined);
  }

  finish(answers: Answers, parameterOids: readonly number[]): Verdict {
    const { node } = this.#statement;
    this.#demands.check(answers);
    const limits = this.#limitsFrom(answers);
    const isLimited = limits.filters.size + limits.masks.size + limits.writes.size > 0;
    const hidesRows = isLimited && this.#apply(limits, parameterOids);
    const [copy, view] = [as(node, 'CopyStmt'), as(node, 'ViewStmt')];
    if (copy?.relation) this.#copyTable(copy, copy.relation, answers);
    if (view) {
      const widens = this.#widenings.some((widening) => widening(answers));
      sealView(view, { hasFilters: limits.filters.size > 0, widens }, this.#parts);
    }
    const { overloadRefusal } = this.#calls;
    return {
      edits: this.#edits,
      ...(overloadRefusal && { errors: { [UNDEFINED_FUNCTION]: overloadRefusal } }),
      ...(hidesRows && { hidesRows }),
    };
  }

  get #parts() {
    const { source } = this.#statement;
    return {
      source,
      survey: this.#survey,
      names: this.#names,
      lookup: this.#lookup,
      extents: this.#extents,
      edits: this.#edits,
    };
  }

  #limitsFrom(answers: Answers): Limits {
    const limits: Limits = { filters: new Map(), masks: new Map(), writes: new Map() };
    for (const table of this.#governed) {
      const conditions: WriteConditions = {};
      for (const operation of table.place === 'target' ? operationsOf(table.level) : []) {
        conditions[operation] = this.#filterFor(operation, table, answers);
      }
      const parts = new Set([this.#filterFor('read', table, answers), reachOf(table, conditions)]);
      const filter = [...parts].filter(Boolean).join(' AND ');
      const masked = this.#masksFor(table, answers);
      spend(filter.length / 8);
      if (filter) limits.filters.set(table, filter);
      if (masked) limits.masks.set(table, masked);
      if (Object.values(conditions).some(Boolean)) limits.writes.set(table, conditions);
    }
    return limits;
  }

  #filterFor(kind: Question['kind'], use: Use, answers: Answers): string | undefined {
    const answer = answers.of(this.#question(kind, use));
    if (answer.kind === 'deny') throw deniedTable(use.range.relname ?? '');
    const filter = answer.kind === 'filter' ? answer.filter : undefined;
    if (!filter) return undefined;
    const subject = {
      table: nameOfRange(use.range),
      name: use.name,
      reference: referenceTo(use),
      lookup: this.#lookup,
    };
    return filter.kind === 'parsed' ? renderSqlFilter(filter, subject) : renderCondition(filter, subject);
  }

  #masksFor(use: Use, answers: Answers): MaskedTable | undefined {
    const answer = answers.of(this.#question('read', use));
    const masks = answer.kind === 'filter' ? answer.masks : undefined;
    return masks && new MaskedTable(nameOfRange(use.range), masks, this.#lookup, this.#rules.hasMaskKey);
  }

  /** Returns whether the statement now has rows that the client did not ask for. */
  #apply({ filters, masks, writes }: Limits, parameterOids: readonly number[]): boolean {
    const { node } = this.#statement;
    const parts = this.#parts;
    const { survey, names, lookup } = parts;
    const targets = this.#governed.filter(({ place }) => place === 'target');
    const sources = new Map([...masks].filter(([{ place }]) => place !== 'target'));
    for (const reference of masks.size > 0 ? survey.scopes.keys() : []) {
      const meanings = namesOf(reference.fields).at(-1) === 'tableoid' ? names.resolve(reference) : [];
      const table = [...masks.keys()].find((each) => meanings.some(({ item }) => item === each));
      if (table) throw deniedTable(table.range.relname ?? '', 'it has masks, and tableoid could show a partition key');
    }
    // Before anything is copied.
    for (const [table, masked] of masks) if (!sources.has(table)) maskTarget(table, masked, parts);

    const harmless = new Harmless(survey, names, lookup.catalog, parameterTypesOf(node, parameterOids));
    const identity = new Identity(survey, names, lookup);
    const protection = new Protection({
      ...parts,
      identity,
      harmless,
      isFiltered: (table) => filters.has(table),
      isMasked: (table) => sources.has(table),
    });
    // First, so that the guard for hidden rows goes round it.
    for (const target of targets) guardUpsert(target, writes.get(target) ?? {}, parts);
    new Filtering({ ...parts, identity, protection, filters, masks: sources }).write();

    const checks = new Map<TableItem, string>();
    for (const target of targets) {
      const [conditions = {}, masked] = [writes.get(target), masks.get(target)];
      const check = checkOf(target, conditions, lookup);
      if (target.level.type === 'MergeStmt') guardMerge(target, conditions, filters.get(target), parts);
      if (check) checks.set(target, check);
      if (check || masked) writeReturning(target, { masked, check }, parts);
      lookup.wantsLatest ||=
        masked !== undefined && (starsOf(target.level).length > 0 || identity.isTakenWhole(target));
    }
    const upserts = targets.filter(
      (each) => conflictWhere(each.level) && (filters.has(each) || writes.get(each)?.update),
    );
    if (filters.size + checks.size > 0) checkPlacement(this.#statement, this.#edits, filters, checks, upserts);

    const silent = [...checks.keys()].filter(({ level }) => returnedBy(level).length === 0);
    const prepared = as(node, 'PrepareStmt')?.query;
    const outermost = silent.find(({ level }) => level.body === bodyOf(prepared ?? node));
    if (outermost && prepared) {
      throw deniedTable(
        outermost.range.relname ?? '',
        'under PREPARE, its new rows can be checked only with RETURNING',
      );
    }
    return outermost !== undefined;
  }

  #copyTable(copy: NodeOf<'CopyStmt'>, range: NodeOf<'RangeVar'>, answers: Answers): void {
    const use = { name: range.relname ?? '', range };
    const masked = this.#masksFor(use, answers);
    if (copy.is_from) {
      const inserted = copy.attlist ? namesOf(copy.attlist) : masked?.columns;
      checkMaskedWrite(use.name, (column) => masked?.masks.get(column), { inserted });
      return;
    }
    const filter = this.#filterFor('read', use, answers);
    if (filter || masked) copyAsQuery(copy, { filter, masked }, this.#parts);
  }
}
