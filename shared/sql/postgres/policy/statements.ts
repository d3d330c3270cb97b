import { quoted } from '../../../errors/refusal.ts';
import type { Operation } from '../../../policy/agent.ts';
import { denied, notAllowed } from '../../../policy/denied.ts';
import { describe } from '../describe.ts';
import { READING_SETTINGS } from '../reading.ts';
import { as, constantText, findAll, type Node, type NodeOf, type NodeType, namesOf, typeOf, walk } from '../tree.ts';
import type { CallRules } from './calls.ts';
import { isSystemSchema, type QualifiedName } from './catalog.ts';
import { nameOfRange } from './lookup.ts';
import type { Survey } from './survey.ts';

/**
 * `read` and `write` need a table that is not denied, and `whole` one with no filter. `create` needs neither, and
 * `replace` is `whole` if the name is taken. An `index` stands for its table. All but `read` are refused for catalogs.
 */
export type Access = 'read' | 'write' | 'whole' | 'create' | 'replace' | 'index';

/** What a statement asks of the policy, apart from the tables in its queries. */
export interface Needs {
  /** Each must be granted with no condition, for each relation that is acted on. With the statement's name. */
  readonly operations: Map<Operation, string>;
  readonly relations: { readonly name: QualifiedName; readonly access: Access; readonly isActedOn: boolean }[];
  /** Tables whose rows can then be written under another name. */
  readonly extensions: { readonly table: QualifiedName; readonly by: QualifiedName }[];
  /** ALTER INDEX can rename any relation, so these may be of any kind. */
  readonly renames: { readonly from: QualifiedName; readonly to: QualifiedName }[];
  /** Relations whose columns it may change, or that it may put in the way of others. */
  readonly changes: string[];
}

const table = (operation: Operation | undefined, types: string): [string, Operation | undefined][] =>
  types.split(/\s+/).map((type) => [`${type}Stmt`, operation]);

/** Every statement that may run, with the permission that it needs. Queries have theirs table by table. */
const STATEMENTS = new Map([
  ...table(
    undefined,
    'Select Insert Update Delete Merge Copy Explain Prepare Execute Deallocate DeclareCursor Fetch ClosePortal Call',
  ),
  ...table(undefined, 'Transaction ConstraintsSet Lock VariableSet VariableShow Discard Listen Unlisten Notify'),
  ...table('create', 'Create CreateTableAs View Index CreateSeq CreateSchema CreateEnum CompositeType'),
  ...table(
    'alter',
    'AlterTable AlterSeq AlterEnum Rename AlterObjectSchema Comment ReplicaIdentity RefreshMatView Vacuum',
  ),
  ...table('delete', 'Truncate'),
  ...table('drop', 'Drop'),
]);

const ALTERATIONS = new RegExp(
  `^AT_(${`AddColumn DropColumn AlterColumnType ColumnDefault (Set|Drop)(NotNull|Expression|Identity) AddIdentity
    (Add|Alter|Drop|Validate)Constraint Set(Statistics|Storage|Compression|Logged|UnLogged) (Set|Reset)(Rel)?Options
    (Attach|Detach)Partition (Add|Drop)Inherit ClusterOn DropCluster ReplicaIdentity`
    .split(/\s+/)
    .join('|')})$`,
);

export const BARRIER = 'security_barrier';

const RELATION = /^OBJECT_(TABLE|VIEW|MATVIEW|SEQUENCE|INDEX)$/;
const PART_OF_RELATION = /^OBJECT_(COLUMN|TABCONSTRAINT)$/;

const spoken = (objectType: string | undefined): string =>
  (objectType ?? '').replace('OBJECT_', '').replaceAll('_', ' ');

/** Refuses what is not on the list of statements, and says what the rest needs. */
export function needsOf(statement: Node, survey: Survey, rules: CallRules): Needs {
  const needs: Needs = { operations: new Map(), relations: [], extensions: [], renames: [], changes: [] };
  const accesses = new Map<object | undefined, Access>();
  const created = new Set<string>();
  let resets = false;

  function create(range: NodeOf<'RangeVar'> | undefined, access: Access = 'create', mayExist = false): void {
    accesses.set(range, access);
    created.add(JSON.stringify(nameOfRange(range ?? {})));
    needs.operations.set('create', 'CREATE');
    if (!mayExist || range?.relpersistence === 't') needs.changes.push(range?.relname ?? '');
  }

  function byName(objectType: string | undefined, object: Node | undefined): void {
    const parts = namesOf(as(object, 'List')?.items).slice(0, PART_OF_RELATION.test(objectType ?? '') ? -1 : undefined);
    const [name = '', schema] = parts.toReversed();
    needs.relations.push({
      name: { schema, name },
      access: objectType === 'OBJECT_INDEX' ? 'index' : 'whole',
      isActedOn: true,
    });
  }

  function alter(
    objectType: string | undefined,
    range: NodeOf<'RangeVar'> | undefined,
    newName?: string,
    newSchema?: string,
  ): void {
    if (!RELATION.test(objectType ?? '')) throw notAllowed(`ALTER ${spoken(objectType)}`);
    if (objectType === 'OBJECT_INDEX') accesses.set(range, 'index');
    needs.changes.push(range?.relname ?? '', ...(newName ? [newName] : []));
    if (!newName) return;
    const renamed = { schema: newSchema ?? range?.schemaname, name: newName };
    needs.relations.push({ name: { schema: undefined, name: newName }, access: 'replace', isActedOn: false });
    needs.relations.push({ name: renamed, access: 'create', isActedOn: false });
    needs.renames.push({ from: nameOfRange(range ?? {}), to: renamed });
  }

  const checks: { [Type in NodeType]?: (body: NodeOf<Type>) => void } = {
    CopyStmt({ filename, is_program, is_from, relation }) {
      if (filename !== undefined || is_program) throw notAllowed("COPY with one of the server's files or programs");
      accesses.set(relation, is_from ? 'write' : 'read');
      if (is_from) needs.operations.set('insert', 'COPY FROM');
    },
    TransactionStmt({ kind }) {
      if (kind?.includes('PREPARE')) throw notAllowed('two-phase commit');
    },
    LockStmt({ mode, relations = [] }) {
      if (mode === 1) for (const relation of relations) accesses.set(as(relation, 'RangeVar'), 'read');
      else needs.operations.set('update', 'LOCK');
    },
    VariableSetStmt: (body) => checkSet(body, rules),
    VariableShowStmt: ({ name = '' }) => rules.settings.checkRead(name),
    CreateStmt({ relation = {}, if_not_exists, inhRelations = [] }) {
      create(relation, 'create', if_not_exists);
      for (const parent of inhRelations)
        needs.extensions.push({ table: nameOfRange(as(parent, 'RangeVar') ?? {}), by: nameOfRange(relation) });
    },
    TableLikeClause: ({ relation }) => accesses.set(relation, 'read'),
    ViewStmt: ({ view, replace }) => create(view, replace ? 'replace' : 'create'),
    CreateSeqStmt: ({ sequence }) => create(sequence),
    CompositeTypeStmt: ({ typevar }) => create(typevar),
    CreateEnumStmt: ({ typeName }) => checkOutsideCatalog(typeName),
    AlterEnumStmt({ typeName, oldVal }) {
      checkOutsideCatalog(typeName);
      // It changes every row that has the value, and so which rows a filter lets through.
      if (oldVal !== undefined) throw notAllowed('ALTER TYPE with RENAME VALUE');
    },
    DefElem({ defname, arg }) {
      if (defname === 'sequence_name') checkOutsideCatalog(as(arg, 'List')?.items);
      const turnsOn =
        defname === BARRIER &&
        !resets &&
        (!arg || /^(true|on)$/.test(as(arg, 'String')?.sval ?? namesOf(as(arg, 'TypeName')?.names).join()));
      if (defname === BARRIER && !turnsOn) throw notAllowed(`turning off ${BARRIER}`);
      if (defname === 'owned_by' && (as(arg, 'List')?.items?.length ?? 0) > 1) byName('OBJECT_COLUMN', arg);
    },
    CreateSchemaStmt({ schemaname = '', authrole, schemaElts }) {
      // Its tables would stand in for the real ones, for everyone.
      if (schemaname === rules.settings.accountSchema)
        throw notAllowed("CREATE SCHEMA with the name of the forwarder's account");
      if (authrole || schemaElts) throw notAllowed('CREATE SCHEMA with an owner or with contents');
    },
    AlterTableStmt({ objtype, relation = {}, cmds }) {
      alter(objtype, relation);
      for (const { subtype, def } of objtype === 'OBJECT_INDEX' ? [] : findAll(cmds, 'AlterTableCmd')) {
        const other =
          subtype === 'AT_AddInherit'
            ? as(def, 'RangeVar')
            : subtype === 'AT_AttachPartition' && as(def, 'PartitionCmd')?.name;
        const [table, by] = [nameOfRange(relation), nameOfRange(other || {})];
        if (other) needs.extensions.push({ table, by }, { table: by, by: table });
      }
    },
    AlterTableCmd({ subtype = '' }) {
      resets = subtype === 'AT_ResetRelOptions';
      if (!ALTERATIONS.test(subtype)) throw notAllowed(`ALTER TABLE with ${describe(subtype.replace('AT_', ''))}`);
    },
    RenameStmt({ renameType = '', relation, newname }) {
      if (PART_OF_RELATION.test(renameType)) alter('OBJECT_TABLE', relation);
      else alter(renameType, relation, newname);
    },
    AlterObjectSchemaStmt: ({ objectType, relation, newschema }) =>
      alter(objectType, relation, relation?.relname, newschema),
    CommentStmt({ objtype = '', object }) {
      if (!RELATION.test(objtype) && !PART_OF_RELATION.test(objtype)) throw notAllowed(`COMMENT ON ${spoken(objtype)}`);
      byName(objtype, object);
    },
    VacuumStmt({ rels }) {
      if (!rels) throw notAllowed('VACUUM or ANALYZE of every table');
    },
    DropStmt({ removeType = '', objects = [] }) {
      if (RELATION.test(removeType)) for (const object of objects) byName(removeType, object);
      else if (removeType === 'OBJECT_TYPE')
        for (const object of objects) checkOutsideCatalog(as(object, 'TypeName')?.names);
      else if (removeType !== 'OBJECT_SCHEMA') throw notAllowed(`DROP ${spoken(removeType)}`);
    },
  };

  walk(statement, (key, body) => {
    if (/^[A-Z]\w*Stmt$/.test(key) && !STATEMENTS.has(key)) throw notAllowed(describe(key));
    const operation = STATEMENTS.get(key);
    if (operation) needs.operations.set(operation, describe(key));
    if (key === 'into' || key === 'intoClause') create((body as NodeOf<'IntoClause'>).rel);
    // It reaches tables that the statement does not name.
    if ((body as NodeOf<'DropStmt'>).behavior === 'DROP_CASCADE') throw notAllowed('CASCADE');
    if (Object.hasOwn(checks, key)) (checks[key as NodeType] as (body: object) => void)(body);
  });
  if (!STATEMENTS.has(typeOf(statement))) throw notAllowed(describe(typeOf(statement)));

  const foreignKeys = new Set(findAll(statement, 'Constraint').map(({ pktable }) => pktable));
  // The parser gives the names of constraints the shape of a table's.
  for (const range of as(statement, 'ConstraintsSetStmt') ? [] : survey.others) {
    const name = nameOfRange(range);
    // An unqualified name could mean an older table in another schema.
    const isOwn = foreignKeys.has(range) && created.has(JSON.stringify(name));
    const access = accesses.get(range) ?? (isOwn ? 'replace' : 'whole');
    needs.relations.push({ name, access, isActedOn: access !== 'read' && !foreignKeys.has(range) });
  }
  return needs;
}

function checkOutsideCatalog(parts: Node[] | undefined): void {
  const [name = '', schema = ''] = namesOf(parts).toReversed();
  if (isSystemSchema(schema)) throw denied(`${quoted(name)} is in a catalog, which cannot be written`);
}

function checkSet({ kind, name = '', args }: NodeOf<'VariableSetStmt'>, { settings, serverEncoding }: CallRules): void {
  if (kind === 'VAR_RESET_ALL' || (kind === 'VAR_SET_MULTI' && name !== 'TRANSACTION SNAPSHOT')) return;
  const isReset = kind === 'VAR_RESET' || kind === 'VAR_SET_DEFAULT';
  if (isReset && ['role', 'session_authorization', ...READING_SETTINGS].includes(name.toLowerCase())) return;
  if (name.toLowerCase() === 'search_path') settings.checkPath((args ?? []).map(constantText).join());
  settings.checkSet(name, args?.length === 1 ? constantText(args[0]) : undefined, serverEncoding);
}
