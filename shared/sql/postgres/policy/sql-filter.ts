import { isRefusal, quoted } from '../../../errors/refusal.ts';
import { unusableAnswer } from '../../../policy/agent.ts';
import type { SqlFilter } from '../../../policy/condition.ts';
import { Edits } from '../../edits.ts';
import { parseSql, type Statement } from '../parser.ts';
import { as, findAll, namesOf } from '../tree.ts';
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
  const refuse = (problem: string, cause?: unknown): Error =>
    unusableAnswer(`the filter for table ${quoted(table)} ${problem}`, { cause });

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
export function renderSqlFilter(filter: ParsedFilter, subject: Subject): string {
  const { statement, survey, alias } = filter;
  const { source } = statement;
  const edits = new Edits();
  const extents = new Extents(statement);
  const names = new Names(survey, subject.lookup);
  const moved = `"${RESERVED_PREFIX}inner"`;
  // The server names XMLTABLE and the like after their first word.
  const mayHide = ({ kind, name }: Item): boolean =>
    name === undefined
      ? kind === 'function' &&
        source.tokens.some(({ word }, at) => word === subject.name && source.tokens[at + 1]?.word === '(')
      : kind !== 'table' && name === subject.name;
  if (itemsOf(survey).some(mayHide)) {
    throw unusableAnswer(
      `the filter for table ${quoted(subject.table.name)} uses the name ${quoted(subject.name)} itself`,
    );
  }
  for (const table of survey.tables) {
    const name = qualifiedText(policyTable(nameOfRange(table.range), subject));
    const collides = table.name === subject.name;
    const { alias: written } = extents.table(table);
    const columns = table.renamed.length > 0 ? ` (${table.renamed.map(nameText).join(', ')})` : '';
    edits.replace(extents.name(table.range), collides && !written ? `${name} AS ${moved}` : name);
    if (collides && written) edits.replace(written, moved + columns);
  }

  const bare = new BareNames(filter, subject, names, ({ name }) => (name === subject.name ? moved : nameText(name)));
  for (const reference of survey.scopes.keys()) {
    const [, qualifier] = namesOf(reference.fields).toReversed();
    const meanings = names.resolve(reference);
    if (qualifier === undefined) {
      const pinned = bare.pin(reference);
      if (pinned) edits.replace(source.span(source.indexAt(reference.location ?? 0)), pinned);
    } else if (meanings.length > 0) {
      if (qualifier === subject.name) edits.replace(extents.qualifierOf(reference), `${moved}.`);
    } else if (qualifier === subject.table.name || isAlias(qualifier, alias)) {
      edits.replace(extents.qualifierOf(reference), `${subject.reference}.`);
    } else {
      // It would mean whichever table of the client's has that name.
      throw unusableAnswer(
        `the filter for table ${quoted(subject.table.name)} names ${quoted(qualifier)} without joining it`,
      );
    }
  }
  const sql = edits.apply(source.bytes).text.slice(PREFIX.length);
  return survey.levels.length > 1 ? `(${bare.shield(sql)}) IS TRUE` : sql;
}
