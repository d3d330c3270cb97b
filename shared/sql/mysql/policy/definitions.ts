import type { Operation } from '../../../policy/agent.ts';
import { notAllowed } from '../../../policy/denied.ts';
import { Cursor, type Item, type Items, isGroup, isName, listOf, unexpected, words } from '../tree.ts';
import { isQuery } from './expressions.ts';
import type { Access } from './needs.ts';
import { tableName } from './queries.ts';
import type { Reader } from './statements.ts';

const OPERATIONS = new Map<string, Operation>([
  ['create', 'create'],
  ['drop', 'drop'],
  ['truncate', 'delete'],
]);
const ENGINES = /^(innodb|myisam|aria|memory|heap)$/i;
/** They reach other tables, other servers or files. */
const FORBIDDEN = words(
  'table union connection directory tablespace partition partitions exchange discard import sequence',
);
const KEYS = words('key index unique fulltext spatial');
const KEY_WORDS = words('asc desc ,');

/** CREATE, ALTER, DROP and the other statements on whole tables. */
export function readDefinition(verb: string, cursor: Cursor, reader: Reader): void {
  const { needs } = reader;
  const need = (access: Access): unknown => needs.relations.push({ table: tableName(cursor), access, isActedOn: true });
  const needAll = (): void => {
    do need('whole');
    while (cursor.take(','));
  };
  const replaces = verb === 'create' && cursor.take('or', 'replace');
  const isTemporary = cursor.take('temporary');
  // It deletes the rows that a new key makes duplicates of.
  if (cursor.skip(words('unique fulltext spatial ignore online')).includes('ignore'))
    needs.operations.set('delete', 'ALTER IGNORE');
  const object = cursor.word();
  const what = `${verb} ${object.replace(/^tables$/, 'table')}`;
  if (verb === 'truncate') cursor.take('table');
  else cursor.at++;
  if (!cursor.take('if', 'exists')) cursor.take('if', 'not', 'exists');
  needs.operations.set(OPERATIONS.get(verb) ?? 'alter', verb.toUpperCase());
  if (replaces) needs.operations.set('drop', 'CREATE OR REPLACE');

  if (what === 'create table') {
    // A temporary table hides the real one of its name, also from a filter.
    need(isTemporary ? 'unused' : replaces ? 'whole' : 'create');
    readTable(cursor, reader);
  } else if (what === 'alter table') {
    need('whole');
    if (cursor.take('wait')) cursor.at += cursor.peek()?.kind === 'number' ? 1 : 0;
    else cursor.take('nowait');
    for (const change of listOf(cursor.rest())) readChange(change, reader);
  } else if (what === 'create index' || what === 'drop index') {
    cursor.name();
    if (cursor.take('using')) cursor.name();
    cursor.expect('on');
    need('whole');
    if (isGroup(cursor.peek())) readKey(cursor.group().items, reader);
    readParts(cursor.rest(), reader, true);
  } else if (what === 'rename table') {
    do {
      need('whole');
      cursor.expect('to');
      need('unused');
    } while (cursor.take(','));
  } else if (verb === 'truncate' || /^(drop (table|view)|(analyze|optimize) table)$/.test(what)) {
    needAll();
    cursor.skip(words('restrict cascade'));
  } else {
    throw notAllowed((/^(create|alter|drop)$/.test(verb) ? what : verb || 'this statement').toUpperCase());
  }
}

function readTable(cursor: Cursor, reader: Reader): void {
  const first = cursor.peek();
  const model = isGroup(first) && first.items[0]?.word === 'like' ? new Cursor(cursor.group().items) : cursor;
  if (model.take('like')) {
    reader.needs.relations.push({ table: tableName(model), access: 'whole' });
    model.end();
    return;
  }
  const atQuery = (item = cursor.peek()): boolean =>
    isGroup(item)
      ? isQuery(item)
      : /^(select|as|ignore|replace)$/.test(cursor.word()) || (cursor.word() === 'with' && cursor.word(1) !== 'system');
  readParts(cursor.until(atQuery), reader, true);
  cursor.skip(words('ignore replace as'));
  if (!cursor.isDone) reader.queries.query(cursor.rest(), 'nested');
}

function readChange(change: Items, reader: Reader): void {
  const cursor = new Cursor(change);
  if (cursor.take('rename') && !/^(column|index|key)$/.test(cursor.word())) {
    if (!cursor.take('to')) cursor.take('as');
    reader.needs.relations.push({ table: tableName(cursor), access: 'unused', isActedOn: true });
    cursor.end();
  } else {
    readParts(change, reader, true);
  }
}

/** Columns, keys and options. Whatever else stands before a parenthesis is held to the rules for functions. */
function readParts(items: Items, reader: Reader, isOutermost: boolean): void {
  const cursor = new Cursor(items);
  while (!cursor.isDone) {
    const item = cursor.items[cursor.at++] as Item;
    if (isOutermost && FORBIDDEN.has(item.word)) throw notAllowed(`${item.word.toUpperCase()} in a table's definition`);
    if (item.word === 'rename' && !/^(column|index|key)$/.test(cursor.word())) throw unexpected(item);
    if (isOutermost && item.word === 'engine') {
      cursor.take('=');
      const engine = cursor.peek();
      if (isGroup(engine) || !ENGINES.test(engine?.value ?? '')) throw notAllowed('this storage engine');
    } else if (item.word === 'references') {
      const table = tableName(cursor);
      const isOwn = reader.needs.relations.some(
        (each) => each.table.name === table.name && each.table.database === table.database,
      );
      reader.needs.relations.push({ table, access: isOwn ? 'create' : 'whole' });
    } else if (
      KEYS.has(item.word) &&
      isKeyList(cursor.peek(1)) &&
      isName(cursor.peek()) &&
      cursor.word() !== 'default'
    ) {
      cursor.at++;
      readKey(cursor.group().items, reader);
    } else if ((KEYS.has(item.word) || isKeyType(cursor)) && isGroup(cursor.peek())) {
      readKey(cursor.group().items, reader);
    } else if (isGroup(item)) {
      if (isQuery(item)) throw notAllowed("a subquery in a table's definition");
      readParts(item.items, reader, false);
    } else if (isName(item) && isGroup(cursor.peek())) {
      if (cursor.word(-2) === '.') throw notAllowed("a stored function in a table's definition");
      if (/^(as|default|check)$/.test(item.word)) reader.queries.expression([cursor.group()]);
      else if (!/^(add|column)$/.test(item.word)) reader.queries.expression([item, cursor.group()]);
    } else if (
      /^(select|from|into|table|value)$/.test(item.word) &&
      (item.word !== 'value' || cursor.word() === 'for')
    ) {
      throw unexpected(item);
    }
  }
}

const isKeyType = (cursor: Cursor): boolean => cursor.word(-2) === 'using' && /^(btree|hash)$/.test(cursor.word(-1));

const isKeyList = (item: Item | undefined): boolean =>
  isGroup(item) && item.items.every((each) => isName(each) || KEY_WORDS.has(each.word) || isLength(each));

const isLength = (item: Item): boolean => isGroup(item) && item.items.length === 1 && item.items[0]?.kind === 'number';

/** In a key, `name(10)` is a prefix of a column. */
function readKey(items: Items, { queries }: Reader): void {
  queries.expression(items.filter((item) => !isLength(item)));
}
