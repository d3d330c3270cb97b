import { spend } from '../../effort.ts';
import type { Node, NodeOf } from '../tree.ts';

interface Named {
  /** What a column reference calls it. */
  readonly name: string | undefined;
  /** New names for its first columns, as in `t AS a (x, y)`. */
  readonly renamed: readonly string[];
}

export interface TableItem extends Named {
  readonly kind: 'table';
  readonly name: string;
  readonly range: NodeOf<'RangeVar'>;
  readonly sample: NodeOf<'RangeTableSample'> | undefined;
  readonly level: Level;
  /** Alone in a FROM list, in a join, in a join whose alias hides it, or the table that is written. */
  readonly place: 'list' | 'join' | 'hidden' | 'target';
  /** An outer join can put NULLs in its place. */
  isNullable: boolean;
}

/** A subquery in FROM, or a use of a CTE. */
export interface QueryItem extends Named {
  readonly kind: 'query';
  readonly query: Query;
  readonly isLateral: boolean;
  isNullable: boolean;
}

export interface FunctionItem extends Named {
  readonly kind: 'function';
}

/** The alias of a join, or of its USING list. */
export interface JoinItem extends Named {
  readonly kind: 'join';
  readonly members: readonly Item[];
  readonly isUsingAlias: boolean;
}

export type Item = TableItem | QueryItem | FunctionItem | JoinItem;

/** What a name can mean at some place in a statement. */
export interface Scope {
  readonly items: readonly Item[];
  readonly parent: Scope | undefined;
}

/** A subquery of any kind, or a CTE. */
export interface Query {
  /** Undefined for a CTE that writes. */
  readonly select: NodeOf<'SelectStmt'> | undefined;
  readonly renamed: readonly string[];
  /** What it reads directly. */
  readonly contents: (TableItem | Query)[];
  /** The planner never merges it with the query around it. */
  isMaterialized: boolean;
  /** By SEARCH or CYCLE. */
  hasAddedColumns?: boolean;
  /** How often it is named, if it is a CTE. */
  uses: number;
}

/** A WHERE or an ON. The planner may evaluate it while it scans a table, before that table's filter. */
export interface Clause {
  readonly node: Node;
  readonly scope: Scope;
  readonly kind: 'where' | 'inner' | 'outer' | 'full';
}

/** The equalities of a USING or a NATURAL join. */
export interface Using {
  readonly left: readonly Item[];
  readonly right: readonly Item[];
  /** Undefined for NATURAL. */
  readonly names: readonly string[] | undefined;
}

export type LevelNode =
  | { readonly type: 'SelectStmt'; readonly body: NodeOf<'SelectStmt'> }
  | { readonly type: 'InsertStmt'; readonly body: NodeOf<'InsertStmt'> }
  | { readonly type: 'UpdateStmt'; readonly body: NodeOf<'UpdateStmt'> }
  | { readonly type: 'DeleteStmt'; readonly body: NodeOf<'DeleteStmt'> }
  | { readonly type: 'MergeStmt'; readonly body: NodeOf<'MergeStmt'> };

/** One SELECT, INSERT, UPDATE, DELETE or MERGE, without those nested in it. */
export type Level = LevelNode & {
  /** Everything in its FROM, visible or not, and its target. */
  readonly items: Item[];
  readonly clauses: Clause[];
  readonly usings: Using[];
  scope: Scope;
};

export function leavesOf(item: Item): Item[] {
  spend(2);
  if (item.kind !== 'join') return [item];
  // The alias of a USING list stands beside its own members, so following it too would double the work at each join.
  return item.members.flatMap((member) => (member.kind === 'join' && member.isUsingAlias ? [] : leavesOf(member)));
}
