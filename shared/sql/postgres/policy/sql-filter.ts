import { isRefusal, quoted } from '../../../errors/refusal.ts';
import { unusableFilter } from '../../../policy/agent.ts';
import type { SqlFilter } from '../../../policy/condition.ts';
import { Edits } from '../../edits.ts';
import { parseSql, type Statement } from '../parser.ts';
import { as, findAll, type NodeOf, namesOf } from '../tree.ts';
import type { QualifiedName, Relation } from './catalog.ts';
import { Extents } from './extents.ts';
import { BareNames, type ParsedFilter } from './filter-names.ts';
import { nameOfRange } from './lookup.ts';
import type { Item } from './model.ts';
import { Names } from './names.ts';
import { nameText, policyTable, qualifiedText, RESERVED_PREFIX, type Subject } from './render.ts';
import { Survey } from './survey.ts';

const PREFIX = 'SELECT WHERE ';

const itemsOf = (survey: Survey): Item[] => [...survey.levels.flatMap(({ items }) => items), ...survey.joins];

/** An agent may have printed the alias without quotes. */
const isAlias = (name: string | undefined, alias: string): boolean =>
  alias !== '' && (name === alias || name === alias.toLowerCase());

export async function parseFilter(table: string, { where, joins, alias }: SqlFilter): Promise<ParsedFilter> {
  const refuse = (problem: string, cause?: unknown): Error => unusableFilter(table, problem, cause);

  /** Each piece is parsed alone first, so that none can close a parenthesis or open a comment for the next. */
  async function parseAlone(sql: string, clause: 'whereClause' | 'fromClause'): Promise<Statement> {
    const [statement, ...more] = await parseSql(sql).catch((cause) => {
      throw isRefusal(cause) ? refuse(`is not valid SQL: ${cause.message}`) : refuse('is not valid SQL', cause);
    });
    const keys = Object.keys(as(statement?.node, 'SelectStmt') ?? {}).filter((key) => !/^(limitOption|op)$/.test(key));
    const hasSemicolon = statement?.source.tokens.some(({ word }) => word === ';');
    if (!statement || more.length > 0 || hasSemicolon || keys.join() !== clause) throw refuse('is not one condition');
    return statement;
  }

  const conditions = [...joins.map(({ on }) => on), ...where];
  for (const condition of conditions) await parseAlone(PREFIX + condition, 'whereClause');
  for (const join of joins) await parseAlone(`SELECT FROM ${join.table}`, 'fromClause');
  const closed = (sql: string): string => (sql.includes('--') ? `${sql}\n` : sql);
  const all = conditions.map((condition) => `(${closed(condition)})`).join(' AND ');
  const joined = joins.map((join) => closed(join.table)).join(', ');
  const statement = await parseAlone(
    PREFIX + (joined ? `EXISTS (SELECT FROM ${joined} WHERE ${all})` : all),
    'whereClause',
  );
  const survey = new Survey(statement.node);
  if (findAll(statement.node, 'ParamRef').length > 0) throw refuse('has a parameter');
  if (survey.others.length > 0 || survey.levels.some(({ type }) => type !== 'SelectStmt')) throw refuse('writes');
  const bareNames = [...survey.scopes.keys()].flatMap(({ fields }) => (fields?.length === 1 ? namesOf(fields) : []));
  const isAmbiguous = [...itemsOf(survey).map(({ name }) => name), ...bareNames].some((name) => isAlias(name, alias));
  return { kind: 'parsed', statement, survey, alias, isAmbiguous };
}

/** The filter as SQL that can stand beside an AND, with every name pinned to what the agent meant. */
export function renderSqlFilter({ statement, survey, alias }: ParsedFilter, subject: Subject): string {
  const { source } = statement;
  const refuse = (problem: string): Error => unusableFilter(subject.table.name, problem);
  // The server names XMLTABLE and the like after their first word.
  const mayHide = ({ kind, name }: Item): boolean =>
    name === undefined
      ? kind === 'function' &&
        source.tokens.some(({ word }, at) => word === subject.name && source.tokens[at + 1]?.word === '(')
      : kind !== 'table' && name === subject.name;
  if (itemsOf(survey).some(mayHide)) throw refuse(`uses the name ${quoted(subject.name)} itself`);

  const edits = new Edits();
  const extents = new Extents(statement);
  const relations = new Map<Item, Relation | QualifiedName>();
  /** New aliases for the tables that would hide the filtered one. */
  const moved = new Map<Item, string>();
  for (const table of survey.tables) {
    const relation = policyTable(nameOfRange(table.range), subject);
    const newName = table.name === subject.name ? `"${RESERVED_PREFIX}inner ${moved.size + 1}"` : undefined;
    const { alias: written } = extents.table(table);
    const columns = table.renamed.length > 0 ? ` (${table.renamed.map(nameText).join(', ')})` : '';
    relations.set(table, relation);
    if (newName) moved.set(table, newName);
    edits.replace(extents.name(table.range), qualifiedText(relation) + (newName && !written ? ` AS ${newName}` : ''));
    if (newName && written) edits.replace(written, newName + columns);
  }

  const names = new Names(survey, subject.lookup, (table) => {
    const relation = relations.get(table);
    return relation && 'columns' in relation ? [relation] : [];
  });
  const bare = new BareNames(survey, subject, names, (item) => moved.get(item) ?? nameText(item.name ?? ''));

  /** Undefined when it may stay. */
  function pinQualifier(reference: NodeOf<'ColumnRef'>, qualifier: string, schema?: string): string | undefined {
    const named = new Set(names.resolve(reference).map(({ item }) => item));
    const [item, other] = [...named].filter((each) => !schema || (relations.get(each)?.schema ?? schema) === schema);
    if (item && other && !schema) throw refuse(`has two sources called ${quoted(qualifier)}`);
    if (item) return moved.get(item);
    if (qualifier === subject.table.name || isAlias(qualifier, alias)) return subject.reference;
    // It would mean whichever table of the client's has that name.
    throw refuse(`names ${quoted(qualifier)} without joining it`);
  }

  for (const reference of survey.scopes.keys()) {
    const [, qualifier, schema] = namesOf(reference.fields).toReversed();
    const pinned = qualifier === undefined ? bare.pin(reference) : pinQualifier(reference, qualifier, schema);
    if (pinned && qualifier === undefined) edits.replace(extents.reference(reference), pinned);
    else if (pinned) edits.replace(extents.qualifierOf(reference), `${pinned}.`);
  }
  const sql = bare.shield(edits.apply(source.bytes).text.slice(PREFIX.length));
  return survey.levels.length > 1 ? `(${sql}) IS TRUE` : sql;
}
