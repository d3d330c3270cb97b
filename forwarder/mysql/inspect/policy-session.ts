import { Refusal } from '../../../shared/errors/refusal.ts';
import { denied } from '../../../shared/policy/denied.ts';
import { hashPads } from '../../../shared/sql/mask-values.ts';
import { type ServerError, signal } from '../../../shared/sql/mysql/errors.ts';
import type { Catalog } from '../../../shared/sql/mysql/policy/catalog.ts';
import type { Fit } from '../../../shared/sql/mysql/policy/fitting.ts';
import { MASK_KEY_VARIABLE } from '../../../shared/sql/mysql/policy/masks.ts';
import type { Setting } from '../../../shared/sql/mysql/policy/places.ts';
import { type Plan, planSql } from '../../../shared/sql/mysql/policy/plan.ts';
import { literal } from '../../../shared/sql/mysql/quote.ts';
import { isSingleByte, misreading, READING_SETTINGS, safeModes } from '../../../shared/sql/mysql/reading.ts';
import type { Catalogs } from '../../catalog-cache.ts';
import { COMMAND, HEADER_BYTES } from '../codec/constants.ts';
import { command, errorPayload } from '../codec/packets.ts';
import type { Aside } from '../relay/relay.ts';
import type { Outcome } from '../relay/replies.ts';
import { decodeRow, type Row, type Upstream } from '../upstream/upstream.ts';
import { failedCheck, withoutValues } from './server-errors.ts';

/** As bytes and with a LIMIT, so that no setting of the client's changes the answer. */
const READ_SETTINGS = `SELECT ${[...READING_SETTINGS, 'lower_case_table_names'].map((name) => `CAST(@@${name} AS BINARY)`).join(', ')} LIMIT 1`;

const tripwire = (problem: string): Refusal =>
  new Refusal('tripwire', `the connection cannot go on under a policy: ${problem}`);

export type PolicyParts = Pick<Setting, 'settings' | 'server' | 'ask' | 'authorize' | 'database'> & {
  readonly catalogs: Catalogs<Catalog>;
};

type Query = (sql: string) => Promise<Row | undefined>;

/** Returns the settings that decide how SQL is read, or throws if one would have it read differently. */
async function checkSettings(query: Query): Promise<Row> {
  const values = (await query(READ_SETTINGS)) ?? [];
  if (typeof values[0] !== 'string') throw tripwire('its settings cannot be read');
  const problem = READING_SETTINGS.map((name, at) => misreading(name, values[at] ?? '')).find(Boolean);
  if (problem) throw tripwire(problem);
  return values;
}

/** Makes a new or reset session fit for a policy. */
async function setUp(query: Query, { server, settings }: PolicyParts): Promise<Row> {
  const [modes] = (await query(READ_SETTINGS)) ?? [];
  const key = settings.PERMISSION_AGENT_MASK_KEY;
  const assignments = [
    `sql_mode = ${literal(safeModes(modes ?? ''))}`,
    // MariaDB's subquery cache matches by collation, and would answer a filter for 'RED' as it did for 'red'.
    server.isMariaDb && "optimizer_switch = 'subquery_cache=off'",
    // Either would make joins of the filters' subqueries, and of a write to one table.
    !server.isMariaDb &&
      server.version >= 80_022 &&
      "optimizer_switch = 'subquery_to_derived=off,hypergraph_optimizer=off'",
    key && `${MASK_KEY_VARIABLE} = '${hashPads(key)}'`,
  ];
  await query(`SET ${assignments.filter(Boolean).join(', ')}`);
  return checkSettings(query);
}

/** One connection under the policy: its database, and the settings that decide how the server reads its SQL. */
export class PolicySession {
  readonly #parts: PolicyParts;
  readonly #foldsNames: boolean;
  /** The database that each plan was made in, where a prepared statement stays. */
  readonly #databases = new WeakMap<Plan, string | undefined>();
  #database: string | undefined;
  #isSingleByte = false;
  #doubt: 'reset' | 'set' | undefined;
  /** From the first such plan on. */
  #writesMasked = false;
  #replacedError: ServerError | undefined;

  private constructor(parts: PolicyParts, foldsNames: boolean) {
    this.#parts = parts;
    this.#foldsNames = foldsNames;
    this.#database = parts.database;
  }

  static async open(parts: PolicyParts, upstream: Upstream): Promise<PolicySession> {
    const values = await upstream.withTimeout(() => setUp(async (sql) => (await upstream.query(sql))[0], parts));
    const foldsNames = values.at(-1) !== '0';
    if (parts.database !== undefined)
      await parts.catalogs.atLogin(foldsNames ? parts.database.toLowerCase() : parts.database);
    const session = new PolicySession(parts, foldsNames);
    session.#note(values);
    return session;
  }

  get isSingleByte(): boolean {
    return this.#isSingleByte;
  }

  #note(settings: Row): void {
    this.#isSingleByte = isSingleByte(settings[READING_SETTINGS.indexOf('character_set_client')] ?? '');
  }

  /** With `earlier`, the text is read as it was for that plan. */
  async plan(sql: Buffer, earlier?: Plan, fits?: readonly Fit[]): Promise<Plan> {
    const { catalogs } = this.#parts;
    const startedAt = performance.now();
    const database = earlier ? this.#databases.get(earlier) : this.#database;
    const plan = await planSql(
      sql,
      {
        ...this.#parts,
        foldsNames: this.#foldsNames,
        isSingleByte: this.#isSingleByte,
        database,
        catalog: async (name, age) =>
          age === 'latest'
            ? catalogs.of(name).latest()
            : catalogs.of(name).get(age === 'fresh' ? startedAt : undefined),
      },
      fits,
    );
    this.#databases.set(plan, database);
    this.#writesMasked ||= plan.writesMasked === true;
    return plan;
  }

  ran({ uses, changesReading }: Plan, { error }: Outcome): void {
    if (uses !== undefined && !error) this.use(uses);
    if (changesReading) this.#doubt = 'set';
  }

  use(database: string): void {
    this.#database = database;
  }

  wasReset(): void {
    this.#doubt = 'reset';
  }

  /** Must come before each command. Undefined when there is nothing to wait for. */
  pin(aside: Aside): Promise<unknown> | undefined {
    if (this.#replacedError) return this.#replaceWarnings(this.#replacedError, aside).then(() => this.pin(aside));
    const doubt = this.#doubt;
    this.#doubt = undefined;
    if (!doubt) return undefined;
    const query: Query = async (sql) => onlyRow((await aside(command(COMMAND.Query, Buffer.from(sql)))).bytes);
    return (doubt === 'reset' ? setUp(query, this.#parts) : checkSettings(query)).then((values) => this.#note(values));
  }

  /** SHOW WARNINGS would have the server's own error, and all that it went on to find in the row. */
  async #replaceWarnings(shown: ServerError, aside: Aside): Promise<void> {
    const { error } = await aside(command(COMMAND.Query, Buffer.from(signal(shown))));
    if (error?.readUInt16LE(1) !== shown.number) throw tripwire('its warnings cannot be cleared');
    this.#replacedError = undefined;
  }

  checkFieldList(): void {
    if (this.#parts.settings.PERMISSION_AGENT_ALLOW_CATALOG) return;
    throw denied('COM_FIELD_LIST reads the catalog', 'PERMISSION_AGENT_ALLOW_CATALOG can allow it.');
  }

  reviewError(payload: Buffer): Buffer | undefined {
    const shown = failedCheck(payload) ?? (this.#writesMasked ? withoutValues(payload) : undefined);
    this.#replacedError ??= shown;
    return shown && errorPayload(shown);
  }
}

/** The packet before the last, in an answer that has a row. */
function onlyRow(answer: Buffer): Row | undefined {
  const payloads: Buffer[] = [];
  for (let at = 0; at < answer.length; at += HEADER_BYTES + answer.readUIntLE(at, 3)) {
    payloads.push(answer.subarray(at + HEADER_BYTES, at + HEADER_BYTES + answer.readUIntLE(at, 3)));
  }
  return payloads.length === READING_SETTINGS.length + 5 ? decodeRow(payloads.at(-2) as Buffer) : undefined;
}
