import { notAllowed } from '../../../policy/denied.ts';
import { spend } from '../../effort.ts';
import { Cursor, decoded, type Items, isName, listOf, unexpected, words } from '../tree.ts';
import { readDefinition } from './definitions.ts';
import { assignmentsIn, MODIFIERS, readInsert } from './insert.ts';
import { callName, type Level, newLevel } from './model.ts';
import type { Needs } from './needs.ts';
import { atClause, type Queries, tableName } from './queries.ts';
import { readSet, readShow, type SettingRules } from './session.ts';
import { mayBeSame } from './spelling.ts';

const TRANSACTION_WORDS = words('work transaction read only write with consistent snapshot and no chain release ,');

export interface Reader {
  readonly queries: Queries;
  readonly needs: Needs;
  readonly settings: SettingRules;
}

/** Refuses what is not on the list of statements, and notes what the rest needs. */
export function readStatement(items: Items, reader: Reader): void {
  const { queries, needs } = reader;
  const cursor = new Cursor(items);
  const verb = cursor.word();
  const main = verb === 'with' ? items.find(({ word }) => /^(select|update|delete)$/.test(word))?.word : verb;
  if (main === 'update' || main === 'delete') {
    queries.withCtes(cursor, () => (main === 'update' ? readUpdate : readDelete)(cursor, reader));
    return;
  }
  if (/^(select|with|values|table|\()$/.test(verb)) {
    needs.top = queries.query(items, 'shown');
    return;
  }
  cursor.at++;
  if (verb === 'insert' || verb === 'replace') readInsert(cursor, reader, verb === 'replace');
  else if (verb === 'set') readSet(cursor, reader);
  else if (verb === 'show') readShow(cursor, reader);
  else if (verb === 'use') needs.uses = decoded(cursor.name().value);
  else if (verb === 'do') queries.expression(cursor.rest());
  else if (verb === 'call') readCall(cursor, queries);
  else if (/^(explain|describe|desc)$/.test(verb)) readExplain(cursor, reader);
  else if (/^(begin|start|commit|rollback|savepoint|release)$/.test(verb)) readTransaction(verb, cursor);
  else if (/^(lock|unlock)$/.test(verb)) readLock(verb, cursor, needs);
  else readDefinition(verb, cursor, reader);
  cursor.end();
}

function readCall(cursor: Cursor, queries: Queries): void {
  const { database, name } = tableName(cursor);
  // No built-in function's name can stand for a procedure.
  queries.calls.push({ database: database ?? '', name });
  if (!cursor.isDone) queries.expression(cursor.group().items);
}

function readTransaction(verb: string, cursor: Cursor): void {
  if (verb === 'start' && !cursor.take('transaction')) throw notAllowed('START of anything but a transaction');
  if (verb === 'begin' && cursor.word() === 'not') throw notAllowed('a compound statement');
  if (verb === 'release') cursor.expect('savepoint');
  if (verb !== 'savepoint' && verb !== 'release') {
    cursor.skip(TRANSACTION_WORDS);
    if (verb !== 'rollback' || !cursor.take('to')) return;
    if (cursor.peek(1)) cursor.expect('savepoint');
  }
  cursor.name();
}

function readLock(verb: string, cursor: Cursor, needs: Needs): void {
  if (!cursor.take('tables') && !cursor.take('table')) throw notAllowed(`${verb.toUpperCase()} of anything but tables`);
  for (const entry of verb === 'lock' ? listOf(cursor.rest()) : []) {
    const part = new Cursor(entry);
    const table = tableName(part);
    const rest = part.rest();
    if (!rest.every(isName)) throw unexpected(rest.find((item) => !isName(item)));
    const writes = rest.some(({ word }) => word === 'write');
    if (writes) needs.operations.set('update', 'LOCK TABLES');
    needs.relations.push({ table, access: writes ? 'whole' : 'read', isActedOn: writes });
  }
}

function readExplain(cursor: Cursor, reader: Reader): void {
  if (!cursor.take('extended') && cursor.take('format', '=')) cursor.name();
  if (/^(analyze|for)$/.test(cursor.word())) throw notAllowed(`EXPLAIN ${cursor.word().toUpperCase()}`);
  if (/^(select|with|insert|replace|update|delete|\()$/.test(cursor.word())) {
    reader.needs.explains = true;
    readStatement(cursor.rest(), reader);
    return;
  }
  reader.needs.relations.push({ table: tableName(cursor), access: 'describe' });
  if (isName(cursor.peek()) || cursor.peek()?.kind === 'string') cursor.at++;
}

function readUpdate(cursor: Cursor, reader: Reader): void {
  const level = newLevel();
  cursor.expect('update');
  const ignoresErrors = cursor.skip(MODIFIERS).includes('ignore');
  reader.queries.sources(cursor, level);
  cursor.expect('set');
  const assignments = cursor.until(() => atClause(cursor));
  reader.queries.expression(assignments);
  reader.needs.assigned = assignmentsIn(assignments).map(({ column }) => column);
  reader.needs.changes = { kind: 'update', assignments, ignoresErrors };
  readRest(cursor, level, reader);
}

function readDelete(cursor: Cursor, reader: Reader): void {
  const level = newLevel();
  cursor.expect('delete');
  cursor.skip(MODIFIERS);
  if (cursor.word() === 'history') throw notAllowed('DELETE HISTORY');
  const isListed =
    cursor.word() !== 'from' ||
    cursor.items.find(({ word }) => /^(using|where|join|straight_join)$/.test(word))?.word === 'using';
  const separator = cursor.take('from') ? 'using' : 'from';
  const targets = (isListed ? listOf(cursor.until(() => cursor.word() === separator)) : []).map((entry) => {
    const part = new Cursor(entry.at(-1)?.word === '*' ? entry.slice(0, -2) : entry);
    const { name } = tableName(part);
    part.end();
    return name;
  });
  if (isListed) cursor.expect(separator);
  level.listsTargets = isListed;
  for (const table of reader.queries.sources(cursor, level)) {
    spend(targets.length);
    table.isTarget = !isListed || targets.some((name) => mayBeSame(name, callName(table)));
  }
  reader.needs.changes = { kind: 'delete', ignoresErrors: false };
  readRest(cursor, level, reader);
}

function readRest(cursor: Cursor, level: Level, { queries, needs }: Reader): void {
  // The server can write through a subquery in FROM, which no check of targets would see.
  if (level.hasOtherSources && level.tables.length === 0) throw notAllowed('a write through a subquery');
  queries.where(cursor, level);
  const tail = cursor.until(() => cursor.word() === 'returning');
  queries.expression(tail);
  if (!tail.some(({ word }) => word === 'limit')) needs.beforeLimit = cursor.items.slice(cursor.at - 1, cursor.at);
  if (cursor.take('returning')) {
    needs.returning = cursor.rest();
    queries.output(needs.returning, 'shown');
  }
  queries.levels.push(level);
  needs.top = level;
}
