import { Refusal } from '../../../errors/refusal.ts';
import { spend } from '../../effort.ts';
import { as, bodyOf, type Node, type NodeOf, namesOf, typeOf, walk } from '../tree.ts';
import {
  type Item,
  type JoinItem,
  type Level,
  type LevelNode,
  leavesOf,
  type Query,
  type Scope,
  type TableItem,
} from './model.ts';

/** Far above what anyone writes. They bound the work that one statement can cause. */
export const MAX_NESTING = 100;
export const MAX_FROM_ITEMS = 1_000;

const LEVEL_TYPES = new Set(['SelectStmt', 'InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt']);
const JOIN_KINDS = { JOIN_INNER: 'inner', JOIN_FULL: 'full' } as const;

interface Ctes {
  readonly byName: ReadonlyMap<string, Query>;
  readonly parent: Ctes | undefined;
}

interface Context {
  readonly scope: Scope | undefined;
  readonly ctes: Ctes | undefined;
  readonly query: Query | undefined;
  readonly depth: number;
}

const aliasOf = (alias: NodeOf<'Alias'> | undefined): Pick<Item, 'name' | 'renamed'> => ({
  name: alias?.aliasname,
  renamed: namesOf(alias?.colnames),
});

const tooComplex = (problem: string): Refusal => new Refusal('too_complex', `the statement ${problem}`);

/** Finds the tables of a statement, and what each name in it can see, by the server's rules of scope. */
export class Survey {
  /** Inner ones first. */
  readonly levels: Level[] = [];
  readonly tables: TableItem[] = [];
  readonly joins: JoinItem[] = [];
  /** Relations that are named outside any query, as in DDL or COPY. */
  readonly others: NodeOf<'RangeVar'>[] = [];
  readonly scopes = new Map<NodeOf<'ColumnRef'>, Scope | undefined>();
  /** By the body of their SELECT. */
  readonly queries = new Map<object, Query>();
  readonly levelsByBody = new Map<object, Level>();
  readonly #open = new Set<Query>();

  constructor(statement: Node) {
    this.#expressions(statement, { scope: undefined, ctes: undefined, query: undefined, depth: 0 });
  }

  #expressions(root: unknown, context: Context): void {
    walk(root, (key, body) => {
      if (key === 'ColumnRef') this.scopes.set(body, context.scope);
      else if (LEVEL_TYPES.has(key)) this.#subquery({ [key]: body } as Node, context);
      else if ('relname' in body) this.others.push(body as NodeOf<'RangeVar'>);
      else return key !== 'LockingClause';
      return false;
    });
  }

  #newQuery(node: Node, renamed: string[] = [], isMaterialized = false): Query {
    const select = as(node, 'SelectStmt');
    const isFenced = !select || select.limitCount !== undefined || select.limitOffset !== undefined;
    const query: Query = { select, renamed, contents: [], isMaterialized: isMaterialized || isFenced, uses: 0 };
    if (select) this.queries.set(select, query);
    return query;
  }

  #subquery(node: Node, context: Context, query = this.#newQuery(node)): Query {
    if (context.depth >= MAX_NESTING) throw tooComplex(`nests queries over ${MAX_NESTING} deep`);
    context.query?.contents.push(query);
    const type = typeOf(node);
    this.#open.add(query);
    this.#level({ type, body: bodyOf(node) } as LevelNode, { ...context, query, depth: context.depth + 1 });
    this.#open.delete(query);
    return query;
  }

  #with(clause: NodeOf<'WithClause'> | undefined, outer: Context): Context {
    if (!clause) return outer;
    const byName = new Map<string, Query>();
    const context = { ...outer, ctes: { byName, parent: outer.ctes } };
    const ctes = (clause.ctes ?? []).map((node) => {
      const {
        ctename = '',
        ctequery,
        aliascolnames,
        ctematerialized,
        cycle_clause,
        search_clause,
      } = as(node, 'CommonTableExpr') ?? {};
      const query = this.#newQuery(
        ctequery as Node,
        namesOf(aliascolnames),
        ctematerialized === 'CTEMaterializeAlways',
      );
      query.hasAddedColumns = !!(cycle_clause ?? search_clause);
      this.#expressions(cycle_clause, outer);
      if (clause.recursive) byName.set(ctename, query);
      return { ctename, ctequery, query };
    });
    // Without RECURSIVE, a CTE sees only those before it.
    for (const { ctename, ctequery, query } of ctes)
      byName.set(ctename, this.#subquery(ctequery as Node, context, query));
    return context;
  }

  #level(node: LevelNode, outer: Context): void {
    const level: Level = { ...node, items: [], clauses: [], usings: [], scope: { items: [], parent: outer.scope } };
    const { withClause, larg, rarg, selectStmt, relation, ...own } = node.body as NodeOf<'SelectStmt'> &
      NodeOf<'InsertStmt'> &
      NodeOf<'DeleteStmt'> &
      NodeOf<'MergeStmt'>;
    const { fromClause, usingClause, sourceRelation, returningClause, mergeWhenClauses = [], ...rest } = own;
    const context = this.#with(withClause, outer);
    for (const body of [larg, rarg]) if (body) this.#level({ type: 'SelectStmt', body }, context);
    if (selectStmt) this.#subquery(selectStmt, context);

    const items: Item[] = relation ? [this.#table(relation, undefined, 'target', level, context)] : [];
    for (const from of fromClause ?? usingClause ?? []) items.push(...this.#from(from, 'list', items, level, context));
    // A MERGE hides its target from its source, and from the clauses for rows that it does not have.
    const sources = sourceRelation ? this.#from(sourceRelation, 'join', [], level, context) : [];
    items.push(...sources);
    const scope = { items, parent: outer.scope };
    level.scope = scope;
    if (rest.whereClause) level.clauses.push({ node: rest.whereClause, scope, kind: 'where' });
    if (rest.joinCondition) level.clauses.push({ node: rest.joinCondition, scope, kind: 'outer' });
    const excluded: Item = { kind: 'function', name: 'excluded', renamed: [] };
    this.#expressions(rest, {
      ...context,
      scope: rest.onConflictClause ? { ...scope, items: [...items, excluded] } : scope,
    });
    for (const clause of mergeWhenClauses) {
      const isNew = as(clause, 'MergeWhenClause')?.matchKind === 'MERGE_WHEN_NOT_MATCHED_BY_TARGET';
      this.#expressions(clause, { ...context, scope: isNew ? { ...scope, items: sources } : scope });
    }
    this.#expressions(returningClause, { ...context, scope });
    this.levels.push(level);
    this.levelsByBody.set(node.body, level);
  }

  /** Returns the items that the rest of the query can name. `before` are those that LATERAL can. */
  #from(node: Node, place: TableItem['place'], before: readonly Item[], level: Level, context: Context): Item[] {
    if (level.items.length >= MAX_FROM_ITEMS) throw tooComplex(`has over ${MAX_FROM_ITEMS} items in one FROM`);
    spend(level.items.length);
    const join = as(node, 'JoinExpr');
    if (join) return this.#join(join, place, before, level, context);
    const lateral = { ...context, scope: { items: [...before], parent: context.scope } };
    const sample = as(node, 'RangeTableSample');
    // Unlike a function's arguments, these cannot see the items before them.
    this.#expressions([sample?.args, sample?.repeatable], context);
    const range = as(sample?.relation ?? node, 'RangeVar');
    const cte = range && this.#cte(range, context);
    if (range && !cte) return [this.#table(range, sample, place, level, context)];

    const subselect = as(node, 'RangeSubselect');
    let item: Item;
    if (range && cte) {
      item = {
        kind: 'query',
        ...aliasOf(range.alias ?? { aliasname: range.relname }),
        query: cte,
        isLateral: false,
        isNullable: false,
      };
    } else if (subselect) {
      const isLateral = subselect.lateral === true;
      const query = this.#subquery(subselect.subquery as Node, isLateral ? lateral : context);
      item = { kind: 'query', ...aliasOf(subselect.alias), query, isLateral, isNullable: false };
    } else {
      const { alias, functions } = bodyOf(node) as NodeOf<'RangeFunction'>;
      const called = namesOf(as(as(functions?.[0], 'List')?.items?.[0], 'FuncCall')?.funcname).at(-1);
      this.#expressions(node, lateral);
      item = { kind: 'function', ...aliasOf(alias ?? { aliasname: called }) };
    }
    level.items.push(item);
    return [item];
  }

  #cte({ schemaname, relname = '' }: NodeOf<'RangeVar'>, context: Context): Query | undefined {
    for (let { ctes } = context; ctes && schemaname === undefined; ctes = ctes.parent) {
      const query = ctes.byName.get(relname);
      if (!query) continue;
      query.uses++;
      if (this.#open.has(query)) query.isMaterialized = true;
      context.query?.contents.push(query);
      return query;
    }
    return undefined;
  }

  #table(
    range: NodeOf<'RangeVar'>,
    sample: TableItem['sample'],
    place: TableItem['place'],
    level: Level,
    context: Context,
  ): TableItem {
    const { name = range.relname ?? '', renamed } = aliasOf(range.alias);
    const table: TableItem = { kind: 'table', name, renamed, range, sample, level, place, isNullable: false };
    this.tables.push(table);
    level.items.push(table);
    context.query?.contents.push(table);
    return table;
  }

  #join(
    join: NodeOf<'JoinExpr'>,
    place: TableItem['place'],
    before: readonly Item[],
    level: Level,
    context: Context,
  ): Item[] {
    const { jointype, alias, join_using_alias: usingAlias, quals } = join;
    const inner = place === 'hidden' || alias ? 'hidden' : 'join';
    const left = this.#from(join.larg as Node, inner, before, level, context);
    const right = this.#from(join.rarg as Node, inner, [...before, ...left], level, context);
    const members = [...left, ...right];
    const kind = JOIN_KINDS[jointype as keyof typeof JOIN_KINDS] ?? 'outer';
    const nullable = kind === 'full' ? members : kind === 'inner' ? [] : jointype === 'JOIN_LEFT' ? right : left;
    for (const item of nullable.flatMap(leavesOf)) if ('isNullable' in item) item.isNullable = true;

    const scope = { items: members, parent: context.scope };
    if (quals) level.clauses.push({ node: quals, scope, kind });
    this.#expressions(quals, { ...context, scope });
    if (join.isNatural) level.usings.push({ left, right, names: undefined });
    else if (join.usingClause) level.usings.push({ left, right, names: namesOf(join.usingClause) });
    if (!alias && !usingAlias) return members;
    const named: JoinItem = { kind: 'join', ...aliasOf(alias ?? usingAlias), members, isUsingAlias: !alias };
    this.joins.push(named);
    return alias ? [named] : [...members, named];
  }
}
