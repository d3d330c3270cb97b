import type { Operation, Question } from '../../../policy/agent.ts';
import { deniedTable } from '../../../policy/denied.ts';
import { checkNewName, checkWholeAccess } from '../../../policy/permissions.ts';
import { demandsOf } from './access.ts';
import type { Answers } from './answers.ts';
import type { QualifiedName } from './catalog.ts';
import type { Lookup } from './lookup.ts';
import type { Access, Needs } from './statements.ts';
import { ROW_OPERATIONS } from './writes.ts';

const NO_TABLE: QualifiedName = { schema: undefined, name: '' };

const isNew = (access: Access): boolean => access === 'create' || access === 'replace';

/** All that a statement needs granted, apart from the filters and masks that are written into it. */
export class Demands {
  /** `whole` names a statement that cannot be held to a condition. */
  readonly permissions: { readonly question: Question; readonly whole: string | undefined }[] = [];
  /** Those that `check` needs answered. */
  readonly questions: Question[] = [];
  readonly #needs: Needs;
  readonly #newNames: ReadonlySet<string>;
  readonly #lookup: Lookup;
  readonly #asksBySchema: boolean;
  readonly #checks: ((answers: Answers) => void)[] = [];

  constructor(needs: Needs, lookup: Lookup, asksBySchema: boolean) {
    this.#needs = needs;
    this.#newNames = new Set(needs.relations.flatMap(({ name, access }) => (isNew(access) ? name.name : [])));
    this.#lookup = lookup;
    this.#asksBySchema = asksBySchema;
  }

  /** The schema of a bare name is known only if just one has such a relation, and the statement makes no other. */
  questionOn(kind: Question['kind'], relation: QualifiedName, alias?: string): Question {
    const { name: table, schema } = relation;
    if (!this.#asksBySchema) return { kind, table, alias };
    if (schema !== undefined || table === '') return { kind, table, schema, alias };
    // Only a preview has no catalog.
    if (this.#lookup.catalog.isEmpty) return { kind, table, schema: 'public', alias };
    const [only, another] = kind === 'create' || this.#newNames.has(table) ? [] : this.#lookup.relations(relation);
    return { kind, table, schema: another ? undefined : only?.schema, alias };
  }

  permission(kind: Operation, relation: QualifiedName, whole?: string): void {
    this.permissions.push({ question: this.questionOn(kind, relation), whole });
  }

  /** For what is named outside any query. */
  addAll(hasMaskKey: boolean): void {
    const { operations, relations, extensions, renames } = this.#needs;
    const lookup = this.#lookup;
    const demands = relations.map(({ name, access, isActedOn }) => {
      // Such a name cannot be tied to the schema that was asked about.
      lookup.hasMissed ||= this.#asksBySchema && name.schema === undefined;
      return { name, access, isActedOn, tables: demandsOf(name, access, lookup) };
    });
    const subjects = demands.flatMap(({ name, isActedOn, tables }) => {
      return isActedOn ? (tables.length > 0 ? tables.map(({ table }) => table) : [name]) : [];
    });
    const isIndex = (name: QualifiedName): boolean =>
      /^[iI]+$/.test(
        lookup
          .relations(name)
          .map(({ kind }) => kind)
          .join(''),
      );
    subjects.push(...renames.filter(({ from }) => !isIndex(from)).map(({ to }) => to));
    for (const [operation, statement] of operations) {
      for (const subject of subjects.length > 0 ? subjects : [NO_TABLE]) this.permission(operation, subject, statement);
    }
    for (const { table, isWhole } of demands.flatMap(({ tables }) => tables)) {
      const question = this.#ask('read', table);
      this.#checks.push((answers) => {
        if (isWhole || answers.of(question).kind === 'deny') checkWholeAccess(table.name, answers.of(question));
      });
    }
    for (const { name } of relations.filter(({ access }) => hasMaskKey && isNew(access))) {
      const question = this.#ask('read', name);
      this.#checks.push((answers) => checkNewName(name.name, answers.of(question)));
    }
    // What the snapshot has as an index may be a view by now.
    for (const { table, by } of [...extensions, ...renames.map(({ from, to }) => ({ table: from, by: to }))]) {
      const widens = this.widening(table, by);
      this.#checks.push((answers) => {
        if (widens(answers))
          throw deniedTable(table.name, 'its rows would be open to more writes under the other name');
      });
    }
  }

  /** Tells whether a write through `by`, which reaches the rows of `table`, could escape that table's rules. */
  widening(table: QualifiedName, by: QualifiedName): (answers: Answers) => boolean {
    const pairs = ROW_OPERATIONS.map((kind) => [this.#ask(kind, table), this.#ask(kind, by)] as const);
    return (answers) =>
      pairs.some(([old, other]) => answers.of(old).kind !== 'allow' && answers.of(other).kind !== 'deny');
  }

  check(answers: Answers): void {
    for (const check of this.#checks) check(answers);
  }

  #ask(kind: Question['kind'], relation: QualifiedName): Question {
    const question = this.questionOn(kind, relation);
    this.questions.push(question);
    return question;
  }
}
