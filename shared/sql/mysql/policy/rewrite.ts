import { isRefusal, Refusal } from '../../../errors/refusal.ts';
import type { Decision, Operation, Question } from '../../../policy/agent.ts';
import { MAX_QUESTIONS } from '../../../policy/asked.ts';
import { denied, deniedTable, notAllowed } from '../../../policy/denied.ts';
import { checkNewName, checkPermission, checkWholeAccess } from '../../../policy/permissions.ts';
import { spend, withinEffort } from '../../effort.ts';
import { firstToken, type Item, type Items, lastToken, tokensOf } from '../tree.ts';
import { Writer } from '../writer.ts';
import {
  type ColumnKind,
  describesStructure,
  hasDefaultFromRow,
  isSystemDatabase,
  type TableFacts,
} from './catalog.ts';
import { Check } from './checks.ts';
import { keepNames } from './column-names.ts';
import { guardConflict } from './conflict.ts';
import { Filtering } from './filtering.ts';
import { JoinedWrites } from './joined-writes.ts';
import { maskTarget, type Target } from './masked-target.ts';
import { MaskedTable } from './masks.ts';
import type { TableName, TableRef } from './model.ts';
import { type Insert, Needs } from './needs.ts';
import { type Place, Places, type Setting } from './places.ts';
import { Queries } from './queries.ts';
import { nameText, renderCondition } from './render.ts';
import { settingRules } from './session.ts';
import { partsOf } from './spelling.ts';
import { renderSqlFilter } from './sql-filter.ts';
import { readStatement } from './statements.ts';
import { LOOKUP_STEPS, markTargets } from './targets.ts';

/** A table at one place in the statement. */
interface Use extends Place {
  /** What the statement calls it. */
  readonly owner: string;
}

const both = (...conditions: (string | undefined)[]): string => [...new Set(conditions)].filter(Boolean).join(' AND ');

/** One statement under a policy. Every table's name is sent with its database, so it means what was asked about. */
export class Rewrite {
  readonly needs = new Needs();
  writesMasked = false;
  readonly #setting: Setting;
  readonly #places: Places;
  readonly #writer = new Writer();
  readonly #queries: Queries;
  readonly #items: Items;
  readonly #uses = new Map<TableRef, Use>();
  /** For a target, what a row must meet to be touched. */
  readonly #filters = new Map<TableRef, string>();
  readonly #masks = new Map<TableRef, MaskedTable>();
  readonly #joins: JoinedWrites;
  /** The filtered and masked tables, each once. */
  readonly #renamed = new Map<TableFacts | undefined, MaskedTable | undefined>();

  constructor(items: Items, setting: Setting) {
    this.#items = items;
    this.#setting = setting;
    this.#places = new Places(setting);
    this.#queries = new Queries(this.#writer, setting.server);
    this.#joins = new JoinedWrites({
      server: setting.server,
      places: this.#places,
      uses: this.#uses,
      filters: this.#filters,
    });
    const settings = settingRules(setting.settings.PERMISSION_AGENT_ALLOWED_SETTINGS);
    this.#bounded(() => readStatement(items, { queries: this.#queries, needs: this.needs, settings }));
  }

  #bounded<Result>(work: () => Result): Result {
    return withinEffort(lastToken(this.#items.at(-1) as Item).end - firstToken(this.#items[0] as Item).start, work);
  }

  /** `sql` is the text that the statement is in. Refusals are thrown. */
  async finish(sql: string): Promise<string> {
    const [{ needs }, { tables, calls, outputs, longNames }, writer] = [this, this.#queries, this.#writer];
    if (needs.relations.length > MAX_QUESTIONS)
      throw new Refusal('too_complex', `the statement names over ${MAX_QUESTIONS} tables`);
    for (const database of [...needs.databases, needs.uses ?? []].flat()) this.#places.authorize(database);
    if (needs.showsCatalog && !this.#setting.settings.PERMISSION_AGENT_ALLOW_CATALOG) {
      throw denied('SHOW reads the catalog', 'PERMISSION_AGENT_ALLOW_CATALOG can allow it.');
    }
    for (const call of calls) await this.#places.checkCall(call);
    for (const relation of needs.relations) await this.#demand(relation);
    for (const table of tables) await this.#read(table);
    const changes = needs.changes && (await this.#findChanges(needs.changes));

    // A subquery has no database.
    if (this.#filters.size + this.#masks.size > 0) for (const tokens of longNames) writer.replace(tokens, '');
    if (needs.insert) await this.#protectInsert(needs.insert);
    for (const protect of changes ?? []) this.#bounded(protect);
    if (this.#filters.size + this.#masks.size > 0) await this.#filter();
    keepNames(sql, outputs, writer, (column) => this.#isRenamed(column));
    return writer.write(this.#items);
  }

  /** A mask has a name of its own, and a subquery spells a column as its table does. */
  #isRenamed(column: string): boolean {
    return [...this.#renamed].some(
      ([facts, masked]) =>
        masked?.find(column) || (facts?.columns.get(column.toLowerCase())?.name ?? column) !== column,
    );
  }

  #locate(table: TableName): Place {
    const place = this.#places.of(table);
    this.#places.authorize(place.database);
    this.#writer.replace(table.tokens, nameText(place.database, place.name));
    return place;
  }

  async #demand({ table, access, isActedOn }: Needs['relations'][number]): Promise<void> {
    if (access === 'describe' && this.#setting.settings.PERMISSION_AGENT_ALLOW_CATALOG) {
      this.#places.authorize(this.#places.of(table).database);
      return;
    }
    const place = this.#locate(table);
    if (access === 'describe' && this.needs.databases.length > 0) throw notAllowed('SHOW with a second FROM');
    if (access !== 'read' && access !== 'describe' && isSystemDatabase(place.database))
      throw deniedTable(place.name, 'a catalog cannot be written');
    for (const [kind, statement] of isActedOn ? this.needs.operations : []) await this.#permit(kind, place, statement);
    if (access === 'unused' && (await this.#places.catalog(place.database, place.name)).hasTable(place.name))
      throw deniedTable(place.name, 'that name is taken');
    if (access === 'create' || access === 'unused') {
      if (this.#setting.settings.PERMISSION_AGENT_MASK_KEY)
        checkNewName(place.name, await this.#places.decide('read', place));
      return;
    }
    const decision = await this.#places.decide('read', place);
    if (access === 'whole' || decision.kind === 'deny') checkWholeAccess(place.name, decision);
  }

  async #permit(kind: Operation, place: Place, whole?: string): Promise<Decision> {
    const decision = await this.#places.decide(kind, place);
    checkPermission({ kind, table: place.name }, decision, whole);
    return decision;
  }

  async #read(table: TableRef): Promise<void> {
    const use = { ...this.#locate(table), owner: table.alias ?? this.#places.of(table).name };
    this.#uses.set(table, use);
    const { PERMISSION_AGENT_ALLOW_CATALOG: allowsCatalog, PERMISSION_AGENT_MASK_KEY: key } = this.#setting.settings;
    const isStructure = describesStructure(use.database, use.name);
    if (allowsCatalog && isStructure) return;
    // Variables and statements are listed in many of them.
    if (key && isSystemDatabase(use.database) && !isStructure)
      throw deniedTable(use.name, 'it could show the key of the hash masks');
    const decision = await this.#places.decide('read', use, table.alias);
    if (decision.kind === 'deny') throw deniedTable(use.name);
    await this.#places.catalog(use.database);
    const [masked, filter] = [await this.#masksIn(decision, use), await this.#conditionIn(decision, use)];
    if (masked && table.choosesPath)
      throw deniedTable(use.name, 'it has masks, so it can have no index hint or PARTITION');
    if (masked) this.#masks.set(table, masked);
    if (filter) this.#filters.set(table, filter);
    if (filter || masked)
      this.#renamed.set(masked?.facts ?? this.#places.knownCatalog(use.database)?.factsOf(use.name, []), masked);
  }

  async #conditionIn(decision: Decision, { database, name: table, owner: name }: Use): Promise<string | undefined> {
    const filter = decision.kind === 'filter' ? decision.filter : undefined;
    if (!filter) return undefined;
    const render = async (age?: 'fresh'): Promise<string> => {
      const subject = { database, table, name, catalog: await this.#places.catalog(database, table, age) };
      return filter.kind === 'sql'
        ? renderSqlFilter(filter, subject, this.#setting.server)
        : renderCondition(filter, subject);
    };
    // The table may have been altered to fit.
    const sql = await render().catch((error) =>
      isRefusal(error, 'policy_unusable') ? render('fresh') : Promise.reject(error),
    );
    this.#places.checkSpelling(sql);
    return sql;
  }

  async #masksIn(decision: Decision, { database, name }: Place): Promise<MaskedTable | undefined> {
    const masks = decision.kind === 'filter' ? decision.masks : undefined;
    if (!masks) return undefined;
    const build = async (age: 'latest' | 'fresh' | undefined): Promise<MaskedTable> => {
      const catalog = await this.#places.catalog(database, name, age);
      const facts = catalog.factsOf(
        name,
        masks.map(({ column }) => column),
      );
      this.#places.checkSpelling([...(facts?.columns.keys() ?? [])].join());
      return new MaskedTable(name, masks, facts, this.#setting.settings.PERMISSION_AGENT_MASK_KEY !== undefined);
    };
    const names = [...this.#queries.columns.map(({ path }) => path), ...(this.needs.insert?.columns ?? [])];
    this.#places.checkSpelling(names.flatMap(partsOf).join());
    // The table may have been altered to fit.
    const masked = await build(this.#queries.takesAllColumns ? 'latest' : undefined).catch(() => build('fresh'));
    if (hasDefaultFromRow(masked.facts) && [...tokensOf(this.#items)].some(({ word }) => word === 'default'))
      throw deniedTable(name, 'it has masks, and DEFAULT could read another of its columns');
    return masked;
  }

  #maskTarget(target: Target): void {
    this.writesMasked = true;
    maskTarget(target, { needs: this.needs, queries: this.#queries, writer: this.#writer });
  }

  #checkOf(condition: string, { database, name: table, owner }: Use, columns: readonly string[]): Check {
    const facts = this.#places.knownCatalog(database)?.factsOf(table, columns);
    return new Check({ table, owner, condition, facts }, this.#setting.server, this.#writer);
  }

  /** Has each table of an UPDATE or a DELETE granted. Returns what is left to write for each. */
  async #findChanges({ kind, assignments, ignoresErrors }: NonNullable<Needs['changes']>): Promise<(() => void)[]> {
    const { needs } = this;
    const hasColumn = (table: TableRef, column: string): boolean => this.#kindOf(table, column) !== undefined;
    const columns = this.#bounded(() => markTargets(needs, hasColumn, this.#writer));
    const system = [...this.#uses.values()].find(
      ({ database }) => /^(?!information_schema$)/i.test(database) && isSystemDatabase(database),
    );
    if (system) throw deniedTable(system.name, 'a catalog cannot be part of a write');
    const isAlone = needs.top?.tables.length === 1 && !needs.top.hasOtherSources;
    const steps: (() => void)[] = [];
    for (const table of needs.top?.tables.filter(({ isTarget }) => isTarget) ?? []) {
      const [use, masked, assigned = []] = [this.#uses.get(table) as Use, this.#masks.get(table), columns.get(table)];
      const condition = await this.#conditionIn(await this.#permit(kind, use), use);
      if (condition) this.#filters.set(table, both(this.#filters.get(table), condition));
      if (condition) this.#places.checkSpelling(assigned.join());
      steps.push(() => {
        if (!isAlone) this.#joins.separateFilters(table, use);
        else if (kind === 'update') this.#joins.separateSubqueries(table, use);
        if (masked) this.#maskTarget({ table, name: use.owner, masked, assigned });
        if (condition && assignments)
          this.#checkOf(condition, use, assigned).afterAssignments(assignments, assigned, {
            isAlone,
            ignoresErrors,
            readsItself: this.#joins.isRunAsJoin,
          });
      });
    }
    return steps;
  }

  async #protectInsert(insert: Insert): Promise<void> {
    const { table, conflict, ignoresErrors } = insert;
    const place = this.#places.of(table);
    const use = { ...place, owner: place.name };
    const conditionFor = async (kind: Operation): Promise<string | undefined> =>
      this.#conditionIn(await this.#permit(kind, use), use);
    const [onInsert, onUpdate] = [await conditionFor('insert'), conflict && (await conditionFor('update'))];
    const read = await this.#places.decide('read', use);
    const masked = await this.#masksIn(read, use);
    if (masked) this.#renamed.set(masked.facts, masked);
    const reach = conflict && both(await this.#conditionIn(read, use), onUpdate);
    if (reach && ignoresErrors)
      throw deniedTable(table.name, 'INSERT IGNORE with ON DUPLICATE KEY UPDATE needs unfiltered access');
    if (onInsert && !insert.columns) await this.#places.catalog(use.database, use.name, 'latest');
    const [given = [], assigned = []] = [insert.columns ?? [], this.needs.assigned].map((paths) =>
      paths.map((path) => partsOf(path)[0] ?? ''),
    );
    if (onInsert || onUpdate) this.#places.checkSpelling([...given, ...assigned].join());
    this.#bounded(() => {
      if (masked) this.#maskTarget({ table, name: use.owner, masked, assigned });
      if (onInsert) this.#checkOf(onInsert, use, given).inInsert(insert);
      if (reach) guardConflict(conflict, { table: use.name, filter: reach }, this.#writer);
      if (onUpdate)
        this.#checkOf(onUpdate, use, assigned).afterAssignments(conflict ?? [], assigned, {
          isAlone: true,
          ignoresErrors,
        });
    });
  }

  #kindOf(table: TableRef, column: string): ColumnKind | undefined {
    spend(LOOKUP_STEPS + column.length);
    const { database, name } = this.#uses.get(table) as Use;
    return this.#places.knownCatalog(database)?.kindOf(name, column);
  }

  async #filter(): Promise<void> {
    const [{ top, explains }, { levels, columns, takesAllColumns }, filters] = [
      this.needs,
      this.#queries,
      this.#filters,
    ];
    // The note that goes with it prints the values of rows that were read by their key.
    if (explains) throw notAllowed(`EXPLAIN of a ${filters.size > 0 ? 'filtered' : 'masked'} table`);
    const retypable = await this.#retypable();
    const kindOf = (table: TableRef, column: string): ColumnKind | undefined => {
      const kind = this.#kindOf(table, column);
      return kind && retypable.has(table) ? 'other' : kind;
    };
    const masks = new Map([...this.#masks].filter(([{ isTarget }]) => !isTarget));
    const mentioned =
      masks.size === 0 || takesAllColumns ? undefined : [...new Set(columns.map(({ path }) => partsOf(path)[0] ?? ''))];
    const parts = { writer: this.#writer, levels, top, filters, masks, mentioned, kindOf, fitOf: this.#setting.fitOf };
    const [{ apart, isRunAsJoin }, { isMariaDb }] = [this.#joins, this.#setting.server];
    this.#bounded(() => new Filtering({ ...parts, apart, isRunAsJoin, isMariaDb }).write());
    this.#joins.addLimit(this.needs, this.#writer);
  }

  /** Whoever can alter a table beside a filtered one, or hide it with a temporary one, can belie the catalog's types. */
  async #retypable(): Promise<Set<TableRef>> {
    const levels = new Set([...this.#filters.keys()].map(({ level }) => level));
    const found = new Set<TableRef>();
    for (const [table, use] of this.#uses) {
      const may = async (kind: Question['kind']): Promise<boolean> =>
        (await this.#places.decide(kind, use)).kind === 'allow';
      if (levels.has(table.level) && !this.#filters.has(table) && ((await may('alter')) || (await may('create'))))
        found.add(table);
    }
    return found;
  }
}
