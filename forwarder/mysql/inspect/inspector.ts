import type { Eventual } from '../../../shared/async/eventual.ts';
import { asRefusal, isRefusal, Refusal } from '../../../shared/errors/refusal.ts';
import { denied } from '../../../shared/policy/denied.ts';
import { type Command, commandsIn } from '../../../shared/sql/mysql/commands.ts';
import { maskPasswords } from '../../../shared/sql/mysql/mask-passwords.ts';
import type { Server } from '../../../shared/sql/mysql/tokens.ts';
import { decoded } from '../../../shared/sql/mysql/tree.ts';
import type { ForwarderContext } from '../../protocol.ts';
import type { Visit } from '../../visit.ts';
import { COMMAND, LATEST, MAX_PAYLOAD_BYTES } from '../codec/constants.ts';
import { command, Fields } from '../codec/packets.ts';
import { databaseName } from '../login-request.ts';
import type { Aside, Overseer, Verdict } from '../relay/relay.ts';
import { ANSWERS } from '../relay/replies.ts';
import { bodyOf, type Request } from '../relay/requests.ts';
import type { PolicySession } from './policy-session.ts';
import { PreparedStatements } from './prepared.ts';
import type { Threads } from './threads.ts';

/** How much of a command is looked at when neither a policy nor the audit needs all of it. */
const HEAD_BYTES = 64 * 1024;
const ON_A_STATEMENT = new Set<number>([
  COMMAND.Execute,
  COMMAND.LongData,
  COMMAND.CloseStatement,
  COMMAND.ResetStatement,
  COMMAND.Fetch,
]);

export interface InspectorParts {
  readonly context: ForwarderContext;
  readonly visit: Visit;
  readonly server: Server;
  readonly threads: Threads;
  /** Throws unless the person's client opens this database. Undefined for a pass-through login. */
  readonly authorize: ((database: string) => void) | undefined;
  readonly policy: PolicySession | undefined;
}

/** Lets through only the commands on the list, and puts each before whatever has a say in it. */
export class Inspector implements Overseer {
  readonly #parts: InspectorParts;
  readonly #isAudited: boolean;
  /** Undefined when nothing needs to know what a statement's id stands for. */
  readonly #prepared: PreparedStatements | undefined;
  #refusedLatest = false;

  constructor(parts: InspectorParts) {
    this.#parts = parts;
    this.#isAudited = parts.context.settings.AUDIT_LOG === 'statements';
    this.#prepared = parts.policy || this.#isAudited ? new PreparedStatements(parts.policy) : undefined;
  }

  limitOf(type: number): number {
    const holdsSql = this.#prepared && (type === COMMAND.Query || type === COMMAND.Prepare);
    return holdsSql
      ? Math.min(this.#parts.context.settings.MAX_STATEMENT_BYTES + 1, MAX_PAYLOAD_BYTES - 1)
      : HEAD_BYTES;
  }

  reviewError(payload: Buffer): Buffer | undefined {
    return this.#parts.policy?.reviewError(payload);
  }

  decide(request: Request, aside: Aside): Eventual<Verdict> {
    const refuse = (error: unknown): Verdict => {
      const refusal = asRefusal(error);
      if (isRefusal(refusal, 'tripwire', 'protocol_violation', 'database_unavailable')) throw refusal;
      if (request.type === COMMAND.Prepare) this.#refusedLatest = true;
      const holdsSql = request.type === COMMAND.Query || request.type === COMMAND.Prepare;
      this.#parts.visit.statementRefused(
        refusal,
        this.#isAudited && holdsSql && request.isWhole ? this.#shown(bodyOf(request)) : undefined,
      );
      return refusal;
    };
    try {
      const pinning = this.#parts.policy?.pin(aside);
      const verdict = pinning ? pinning.then(() => this.#dispatch(request, aside)) : this.#dispatch(request, aside);
      return verdict instanceof Promise ? verdict.catch(refuse) : verdict;
    } catch (error) {
      return refuse(error);
    }
  }

  #dispatch(request: Request, aside: Aside): Eventual<Verdict> {
    const { type, head } = request;
    const { policy, authorize } = this.#parts;
    if (!ANSWERS.has(type)) {
      const name = type === COMMAND.ChangeUser ? 'COM_CHANGE_USER' : `the command 0x${type.toString(16)}`;
      throw new Refusal('command_refused', `${name} is not allowed through a forwarder`);
    }
    if (type === COMMAND.Prepare) this.#refusedLatest = false;
    // A driver sends the execution without waiting, and after a refusal it must not run the statement before.
    if (this.#refusedLatest && ON_A_STATEMENT.has(type) && new Fields(bodyOf(request)).int(4) === LATEST)
      throw new Refusal('statement_unknown', `there is no prepared statement with the id ${LATEST}`);
    switch (type) {
      case COMMAND.Query:
      case COMMAND.Prepare:
        return this.#sql(request);
      case COMMAND.InitDatabase: {
        const database = databaseName(bodyOf(request));
        authorize?.(database);
        return { head, done: ({ error }) => error || policy?.use(database) };
      }
      case COMMAND.FieldList:
        policy?.checkFieldList();
        return { head };
      case COMMAND.ResetConnection:
        return {
          head,
          done: ({ error }) => {
            if (!error) this.#prepared?.clear();
            policy?.wasReset();
          },
        };
      case COMMAND.Execute:
        return this.#prepared?.execute(request, aside, (sql, sent) => this.#audit(sql, sent)) ?? { head };
      default:
        return (ON_A_STATEMENT.has(type) && this.#prepared?.address(request)) || { head };
    }
  }

  #sql(request: Request): Eventual<Verdict> {
    const { context, server, policy } = this.#parts;
    const sql = bodyOf(request);
    if (this.#prepared && !request.isWhole) {
      throw new Refusal(
        'too_large',
        `the statement is over MAX_STATEMENT_BYTES (${context.settings.MAX_STATEMENT_BYTES}), or 16 MiB`,
      );
    }
    const { commands, isAlone } = commandsIn(sql.toString('latin1'), server);
    const kill = commands.find((each) => each.kind === 'kill');
    if (kill) return this.#kill(kill, isAlone && request.isWhole && request.type === COMMAND.Query, sql);
    for (const each of commands) this.#check(each);
    if (policy) return this.#underPolicy(policy, request.type, sql);
    if (request.type === COMMAND.Query) this.#audit(sql, sql);
    return {
      head: request.head,
      done: request.type === COMMAND.Prepare ? this.#prepared?.preparing(sql, { sql }) : undefined,
    };
  }

  #check(found: Command): void {
    const { authorize } = this.#parts;
    if (found.kind === 'use') authorize?.(found.database);
    if (found.kind === 'password' && authorize)
      throw denied("the account's password would be a way around the forwarder");
  }

  async #kill({ id, isQuery }: Extract<Command, { kind: 'kill' }>, isAlone: boolean, sql: Buffer): Promise<Verdict> {
    if (id === undefined || !isAlone)
      throw denied('KILL must be sent alone and unprepared, as KILL [QUERY] and the id of a connection');
    const sent = Buffer.from(`KILL ${isQuery ? 'QUERY' : 'CONNECTION'} ${await this.#parts.threads.find(id)}`);
    this.#audit(sql, sent);
    return { head: command(COMMAND.Query, sent) };
  }

  async #underPolicy(policy: PolicySession, type: number, sql: Buffer): Promise<Verdict> {
    const plan = await policy.plan(sql);
    if (plan.refusal && (!plan.sql || type === COMMAND.Prepare)) throw plan.refusal;
    if (plan.refusal) this.#parts.visit.statementRefused(plan.refusal, undefined);
    const sent = plan.sql as Buffer;
    if (type === COMMAND.Prepare) return { head: command(type, sent), done: this.#prepared?.preparing(sql, plan) };
    this.#audit(sql, sent);
    return { head: command(type, sent), done: (outcome) => policy.ran(plan, outcome) };
  }

  #shown(sql: Buffer): string {
    return decoded(maskPasswords(sql.toString('latin1'), this.#parts.server));
  }

  #audit(sql: Buffer, sent: Buffer): void {
    if (this.#isAudited) this.#parts.visit.audit('statement', { sql: this.#shown(sql), sql_run: this.#shown(sent) });
  }
}
