import { isRefusal, quoted } from '../../../errors/refusal.ts';
import { missingColumn, unusableFilter } from '../../../policy/agent.ts';
import type { SqlFilter } from '../../../policy/condition.ts';
import { type Server, type Token, tokenize } from '../tokens.ts';
import { decoded, encoded, isName, nest } from '../tree.ts';
import { Writer } from '../writer.ts';
import { ownColumnsIn } from './filter-columns.ts';
import { callName, type TableRef } from './model.ts';
import { Queries } from './queries.ts';
import { nameText, neverJoined, type Subject } from './render.ts';
import { partsOf } from './spelling.ts';

/** Whether a server that ignores the case of names would take one for the other. */
const isAlike = (a: string, b: string): boolean => a.localeCompare(b, 'en', { sensitivity: 'base' }) === 0;

const lacks = ({ database, name }: TableRef, column: string, subject: Subject): boolean =>
  subject.catalog.fold(database ?? subject.database) === subject.database && subject.catalog.lacks(name, column);

/** A column that none of the filter's own sources has would be looked for in the client's, by the same qualifier. */
function checkQualified(
  [column = '', qualifier, database]: string[],
  queries: Queries,
  subject: Subject,
  alias: string,
): void {
  if (qualifier === undefined) return;
  const isIt = (name: string): boolean => isAlike(name, qualifier);
  const tables = queries.tables.filter((table) => isIt(callName(table)));
  const isSubject = [subject.table, alias].some(isIt) && isAlike(database ?? subject.database, subject.database);
  if (queries.aliases.filter(isIt).length > tables.filter((table) => table.alias !== undefined).length) return;
  if (tables.length === 0 && !isSubject)
    throw unusableFilter(subject.table, `names ${quoted(qualifier)} without joining it`);
  const isOwn = isSubject && !subject.catalog.lacks(subject.table, column);
  if (!isOwn && tables.every((table) => lacks(table, column, subject))) throw missingColumn(subject.table, column);
}

/** An agent's SQL as one condition on the subject. It is trusted to call what it likes. */
export function renderSqlFilter({ where, joins, alias }: SqlFilter, subject: Subject, server: Server): string {
  const refuse = (problem: string): Error => unusableFilter(subject.table, problem);
  try {
    // Each piece is read alone first, so that none can close a parenthesis or open a comment for the next.
    const alone = (sql: string): string => new Writer().write(nest(tokenize(encoded(sql), server)));
    const all = [...joins.map(({ on }) => on), ...where].map((sql) => `(${alone(sql)})`).join(' AND ');
    const joined = joins.map(({ table }) => alone(table)).join(', ');
    const tokens = [...tokenize(joined ? `(EXISTS (SELECT 1 FROM ${joined} WHERE ${all}))` : `(${all})`, server)];
    if (tokens.some(({ word }) => word === '?')) throw refuse('has a parameter');

    const [items, writer] = [nest(tokens), new Writer()];
    const queries = new Queries(writer, server);
    queries.expression(items);
    const declared = [...queries.aliases, ...queries.tables.filter((each) => !each.alias).map(({ name }) => name)];
    const isShadowed = declared.some((name) => isAlike(name, subject.name) || isAlike(name, subject.table));
    if (isShadowed && subject.name !== subject.table)
      throw refuse(`names ${quoted(subject.name)} or its own table too; choose no alias, or another`);
    for (const { tokens, database, name } of queries.tables)
      writer.replace(tokens, nameText(database ?? subject.database, name));
    const inTableNames = new Set(queries.tables.flatMap((table) => table.tokens));
    for (const [at, token] of tokens.entries()) {
      const isQualifier = isName(token) && tokens[at + 1]?.word === '.' && tokens[at + 3]?.word !== '.';
      if (!isQualifier || inTableNames.has(token)) continue;
      if (![subject.table, alias].some((name) => isAlike(name, decoded(token.value)))) continue;
      // Left as it is, `database.table.column` could name another of the statement's tables.
      const path = tokens.slice(tokens[at - 1]?.word === '.' ? at - 2 : at, at + 1);
      if (path.length > 1 && !isAlike(decoded(path[0]?.value ?? ''), subject.database)) continue;
      // Without its database, it would mean the filter's own table of that name.
      writer.replace(
        path,
        path.length > 1 && isShadowed ? nameText(subject.database, subject.name) : nameText(subject.name),
      );
    }
    for (const { path } of queries.columns) checkQualified(partsOf(path), queries, subject, alias);
    const isInner = (column: string): boolean =>
      queries.levels.some(({ hasOtherSources }) => hasOtherSources) ||
      queries.tables.some((table) => !lacks(table, column, subject));
    for (const token of ownColumnsIn(items, isInner).filter((each) => !inTableNames.has(each))) {
      const column = decoded(token.value);
      if (subject.catalog.lacks(subject.table, column)) throw missingColumn(subject.table, column);
      writer.replace([token], nameText(subject.name, column));
    }
    // Its strings are UTF-8, whatever the connection's character set is.
    for (const token of tokens.filter(isForeignString))
      writer.replace([token], `_utf8mb4 X'${Buffer.from(token.value, 'latin1').toString('hex')}'`);
    return queries.levels.length > 0 ? neverJoined(writer.write(items)) : writer.write(items);
  } catch (error) {
    throw isRefusal(error, 'syntax_error', 'statement_refused')
      ? refuse(`is not one condition: ${error.message}`)
      : error;
  }
}

const isForeignString = ({ kind, value }: Token, at: number, tokens: Token[]): boolean =>
  kind === 'string' && /[\x80-\xff]/.test(value) && !tokens[at - 1]?.word.startsWith('_');
