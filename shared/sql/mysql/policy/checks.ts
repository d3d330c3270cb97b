import { quoted } from '../../../errors/refusal.ts';
import { deniedTable } from '../../../policy/denied.ts';
import { unfitRowMark } from '../../../policy/permissions.ts';
import { spend } from '../../effort.ts';
import { type Server, type Token, tokenize } from '../tokens.ts';
import { decoded, type Items, isName, tokensOf } from '../tree.ts';
import type { Writer } from '../writer.ts';
import { type ColumnFacts, hasDefaultFromRow, type TableFacts } from './catalog.ts';
import { failure, onlyIf } from './conflict.ts';
import type { Insert } from './needs.ts';
import { nameText } from './render.ts';
import { mayBeSame, partsOf, ROW_ID } from './spelling.ts';

/**
 * A condition on new rows. The server stores a statement's values in the row from left to right, each in its column's
 * type, and a later value sees the earlier ones. So the check goes into the last value, and fails the statement there.
 */
export class Check {
  readonly #table: string;
  readonly #owner: string;
  readonly #condition: string;
  readonly #facts: TableFacts;
  readonly #writer: Writer;
  readonly #reads: readonly ColumnFacts[];

  /** `owner` is what the statement calls the table. */
  constructor(
    {
      table,
      owner,
      condition,
      facts,
    }: { table: string; owner: string; condition: string; facts: TableFacts | undefined },
    server: Server,
    writer: Writer,
  ) {
    this.#table = table;
    this.#owner = owner;
    this.#condition = condition;
    this.#writer = writer;
    if (!facts || facts.isView) throw this.#refusal(facts ? 'it is a view' : 'its columns are not known');
    this.#facts = facts;
    const tokens = [...tokenize(condition, server)];
    const isOwn = (at: number): boolean =>
      tokens[at - 1]?.word !== '.' || mayBeSame(decoded(tokens[at - 2]?.value ?? ''), owner);
    const names = tokens.flatMap((token, at) =>
      isName(token) && tokens[at + 1]?.word !== '.' && isOwn(at) ? [decoded(token.value)] : [],
    );
    spend(names.length * facts.columns.size);
    this.#reads = [...facts.columns.values()].filter((column) => names.some((name) => mayBeSame(name, column.name)));
    const computed = this.#reads.find(({ isComputed }) => isComputed);
    if (computed) throw this.#refusal(`the server or a trigger may set ${quoted(computed.name)} afterwards`);
  }

  #refusal(why: string): Error {
    return deniedTable(this.#table, `its new rows cannot be checked against the policy, since ${why}`);
  }

  #isRead(column: string): boolean {
    return mayBeSame(column, ROW_ID) || this.#reads.some(({ name }) => mayBeSame(name, column));
  }

  /** SQL that is true, or else fails the statement. */
  #test(): string {
    const filled = this.#reads.flatMap(({ name, isFilledLate }) =>
      isFilledLate ? ` AND ${nameText(this.#owner, name)} IS NOT NULL` : [],
    );
    return `IF(${this.#condition}${filled.join('')}, TRUE, ${failure(unfitRowMark(this.#table))})`;
  }

  /** For UPDATE and ON DUPLICATE KEY UPDATE. `assigned` are the columns that `assignments` set in this table. */
  afterAssignments(
    assignments: Items,
    assigned: readonly string[],
    how: { isAlone: boolean; ignoresErrors: boolean; readsItself?: boolean },
  ): void {
    // The row met the condition before.
    if (!assigned.some((column) => this.#isRead(column))) return;
    if (how.ignoresErrors) throw this.#refusal('the statement has IGNORE');
    if (!how.isAlone) throw this.#refusal('an UPDATE of several tables sets its columns in no fixed order');
    if (how.readsItself)
      throw this.#refusal(
        'the policy reads the same table or a view, and the server then sets columns in no fixed order',
      );
    const column = nameText(this.#owner, assigned[0] ?? '');
    this.#writer.wrap(assignments, '', `, ${column} = ${onlyIf(this.#test()).join(column)}`);
  }

  inInsert(insert: Insert): void {
    const { rows, columnList, isSet, table } = insert;
    if (insert.ignoresErrors) throw this.#refusal('the statement has IGNORE');
    if (!rows) throw this.#refusal('they come from a query');
    const all = [...this.#facts.columns.values()];
    const given = insert.columns?.map((path) => partsOf(path)[0] ?? '');
    const columns = given ?? all.filter(({ isInvisible }) => !isInvisible).map(({ name }) => name);
    if (rows.some((row) => row.length !== columns.length)) throw this.#refusal('a row has too few values, or too many');
    spend(all.length * columns.length + rows.length * this.#condition.length);
    const isListed = ({ name }: ColumnFacts): boolean =>
      columns.some((column) => column.toLowerCase() === name.toLowerCase());
    const late = this.#reads.find(
      (column) => column.default === 'counter' || (/^(expression|row)$/.test(column.default) && !isListed(column)),
    );
    if (late)
      throw this.#refusal(
        `the server sets ${quoted(late.name)} afterwards${late.default === 'counter' ? '' : '; list it, with a value or DEFAULT'}`,
      );

    const carrier = columns.findLastIndex((column, at) => !this.#isRead(column) && this.#canCarry(rows, at, column));
    // Failing that, one more column carries it, and gets the value that it would have had.
    const spares =
      carrier < 0
        ? all.filter((column) => !isListed(column) && !column.isComputed && !this.#reads.includes(column))
        : [];
    const spare =
      spares.find((column) => column.default === 'counter') ?? spares.find((column) => column.default === 'null');
    const unchanged = spare?.default === 'null' ? `DEFAULT(${nameText(spare.name)})` : 'NULL';
    const last = spare?.name ?? columns[carrier];
    if (last === undefined)
      throw this.#refusal('the last value is DEFAULT or one that the policy reads; put another column last');
    if (insert.aliasesColumns && (spare || carrier !== columns.length - 1))
      throw this.#refusal("the new row's alias lists columns; leave that list out, or put another column last");
    const order = [...columns.filter((_, at) => at !== carrier), last].map((name) => nameText(name)).join(', ');
    if (columnList) this.#writer.replace([...tokensOf([columnList])], `(${order})`);
    else if (!isSet) this.#writer.wrap(table.tokens, '', ` (${order})`);

    const test = this.#test();
    const [before, after] = onlyIf(test);
    const { type = '', charset } = this.#facts.columns.get(last.toLowerCase()) ?? {};
    // In another character set, a parameter of bytes would be converted.
    const isText = /(char|text)$/.test(type) && charset === 'utf8mb4';
    for (const { close } of insert.emptyRows) this.#writer.replace([close], `${before}${unchanged}${after})`);
    for (const row of rows.filter(({ length }) => length > 0)) {
      const value = row[carrier];
      if (value && carrier === row.length - 1) {
        // MySQL would keep a number's type for the next execution.
        this.#writer.wrap(value, ...onlyIf(test, isText && value.length === 1 && value[0]?.word === '?'));
        continue;
      }
      const text = `${isSet ? `${nameText(last)} = ` : ''}${before}${value ? this.#writer.write(value) : unchanged}${after}`;
      if (value) this.#writer.replace(insert.entryOf(value), '');
      this.#writer.wrap(row.at(-1) as Items, '', `, ${text}`);
    }
  }

  /** A value that is not last must move there, and a parameter cannot, since its place is its number. */
  #canCarry(rows: readonly (readonly Items[])[], at: number, column: string): boolean {
    // In a function, these words mean nothing, and these literals are strings.
    const needsItsPlace = ({ kind, word, value }: Token): boolean =>
      /^(default|ignore)$/.test(word) || (kind === 'number' && /[xb]/i.test(value));
    const isFixed = (token: Token): boolean =>
      token.kind === 'variable' ||
      /^(\?|select)$/.test(token.word) ||
      (isName(token) && this.#facts.columns.has(decoded(token.value).toLowerCase()));
    const defaultsMayRead = hasDefaultFromRow(this.#facts);
    const namesIt = (token: Token): boolean =>
      isName(token) && (mayBeSame(decoded(token.value), column) || (defaultsMayRead && token.word === 'default'));
    return rows.every((row) => {
      const [own = [], ...later] = row.slice(at).map((value) => [...tokensOf(value)]);
      spend(own.length + later.length);
      return !own.some(needsItsPlace) && (later.length === 0 || !(own.some(isFixed) || later.flat().some(namesIt)));
    });
  }
}
