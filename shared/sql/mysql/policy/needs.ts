import type { Operation } from '../../../policy/agent.ts';
import type { Token } from '../tokens.ts';
import type { Group, Items } from '../tree.ts';
import type { Level, TableName } from './model.ts';

/**
 * `describe` needs what a catalog does. `write` needs a table that is not denied, and `whole` one with no filter.
 * `create` needs neither, and `unused` is a name that no table has.
 */
export type Access = 'describe' | 'read' | 'write' | 'whole' | 'create' | 'unused';

export interface Insert {
  readonly table: TableName;
  readonly columnList: Group | undefined;
  /** Each as the tokens of its name. Undefined when the statement names none. */
  readonly columns: readonly Token[][] | undefined;
  /** The values. Undefined when they come from a query. */
  readonly rows: readonly (readonly Items[])[] | undefined;
  /** Each `()`, when all rows are that. */
  readonly emptyRows: readonly Group[];
  /** It has the form INSERT … SET. */
  readonly isSet: boolean;
  /** MySQL's alias of the new row names the values by their places. */
  readonly aliasesColumns: boolean;
  /** The assignments of ON DUPLICATE KEY UPDATE. */
  readonly conflict: Items | undefined;
  readonly ignoresErrors: boolean;
  /** For a value that is not last: its tokens, with its column in a SET, and the comma after it. */
  entryOf(value: Items): Token[];
}

/** What a statement asks of the policy, apart from the tables in its queries. */
export class Needs {
  /** Each must be granted with no condition, for each relation that is acted on. With the statement's name. */
  readonly operations = new Map<Operation, string>();
  readonly relations: { readonly table: TableName; readonly access: Access; readonly isActedOn?: boolean }[] = [];
  readonly databases: string[] = [];
  /** The statement's own level, when it is one plain SELECT, an UPDATE or a DELETE. */
  top: Level | undefined;
  /** For an UPDATE or a DELETE. */
  changes:
    | { readonly kind: 'update' | 'delete'; readonly assignments?: Items; readonly ignoresErrors: boolean }
    | undefined;
  /** What a LIMIT would follow, in an UPDATE or a DELETE that has none. */
  beforeLimit: Items | undefined;
  insert: Insert | undefined;
  /** The columns that are set in existing rows, each as the tokens of its name. */
  assigned: Token[][] = [];
  returning: Items = [];
  showsCatalog = false;
  explains = false;
  /** It sets sql_mode or a character set to a value that only the server knows. */
  changesReading = false;
  /** The database that a USE names. */
  uses: string | undefined;
}
