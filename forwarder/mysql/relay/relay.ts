import type { Socket } from 'node:net';
import { after, type Eventual } from '../../../shared/async/eventual.ts';
import { Refusal } from '../../../shared/errors/refusal.ts';
import { writerOf } from '../../../shared/net/sockets.ts';
import type { Runtime } from '../../../shared/runtime.ts';
import { databaseUnavailable } from '../../database-errors.ts';
import type { Pass } from '../../gate/gate.ts';
import { finishBeforeExit } from '../../last-errands.ts';
import type { RelayOwner } from '../../protocol.ts';
import { Pump } from '../../pump.ts';
import { closeGracefully, type Wire } from '../../wire.ts';
import { COMMAND, HEADER_BYTES, STATUS } from '../codec/constants.ts';
import { packet, refusalPayload } from '../codec/packets.ts';
import type { Upstream } from '../upstream/upstream.ts';
import { ANSWERS, type Outcome, ReplyTracker } from './replies.ts';
import { type Continuation, type Request, RequestReader } from './requests.ts';

/** How long a packet that is half delivered gets to finish, so that the client can read the error after it. */
const LAST_PACKET_TIMEOUT_MS = 500;

/** A command of the forwarder's own. The client sees nothing of its answer, which comes back as bytes. */
export type Aside = (command: Buffer) => Promise<Outcome & { readonly bytes: Buffer }>;

/** What happens to a command: a refusal, an error packet's payload, or what to send in place of its head. */
export type Verdict =
  Refusal | { readonly error: Buffer } | { readonly head: Buffer; readonly done?: (outcome: Outcome) => void };

export interface Overseer {
  /** How much of a command it needs to see. */
  limitOf(type: number): number;
  /** The server is idle while this runs. What it throws ends the connection. */
  decide(request: Request, aside: Aside): Eventual<Verdict>;
  /** The payload of an error to show in place of the server's. */
  reviewError(payload: Buffer): Buffer | undefined;
}

export interface RelayParts {
  readonly client: Socket;
  readonly upstream: Upstream;
  /** Undefined for a pass-through login, which has no session. */
  readonly pass: Pass | undefined;
  readonly overseer: Overseer;
}

/** Carries a logged-in connection's packets. A command goes to the server only when the one before is answered. */
export class Relay {
  readonly #parts: RelayParts;
  readonly #runtime: Runtime;
  readonly #requests: RequestReader;
  readonly #replies: ReplyTracker;
  readonly #toServer: Pump;
  readonly #toClient: Pump;
  readonly #writeServer: (bytes: Buffer) => void;
  readonly #writeClient: (bytes: Buffer) => void;
  /** Where the answer goes in place of the client. */
  #captured: Buffer[] | undefined;
  #whenAnswered: ((outcome: Outcome) => void)[] = [];
  /** The error for a command whose rest is being dropped. Empty when the command has no answer. */
  #withheld: Buffer | undefined;
  #isExplained = false;
  #isClosed = false;

  constructor(runtime: Runtime, parts: RelayParts, owner: RelayOwner) {
    const { client, upstream, pass, overseer } = parts;
    const server = upstream.conversation.wire.socket;
    this.#parts = parts;
    this.#runtime = runtime;
    this.#writeServer = writerOf(server);
    this.#writeClient = writerOf(client);
    this.#requests = new RequestReader((type) => overseer.limitOf(type));
    const emit = (bytes: Buffer): unknown => (this.#captured ? this.#captured.push(bytes) : this.#writeClient(bytes));
    this.#replies = new ReplyTracker({
      bytes: emit,
      error: (bytes) => {
        const shown = overseer.reviewError(bytes.subarray(HEADER_BYTES));
        emit(shown ? packet(bytes.readUInt8(3), shown) : bytes);
      },
      done: (outcome) => {
        this.#isExplained = outcome.error !== undefined;
        for (const notify of this.#whenAnswered.splice(0)) notify(outcome);
      },
    });

    const failed = (error: unknown): void => owner.finished(error);
    this.#toServer = new Pump(client, server, {
      admit: (proceed) => (pass ? pass.check(proceed) : proceed()),
      deliver: (chunk) => this.#forward(this.#requests.push(chunk), 0),
      // The server still answers what it was sent, and closes in its turn.
      ended: () => {
        this.#isExplained = true;
        server.end();
      },
      failed,
    });
    this.#toClient = new Pump(server, client, {
      admit: (proceed) => (pass?.isOverdue() ? pass.check(proceed) : proceed()),
      deliver: (chunk) => {
        if (runtime.settings.DESTINATION_LOG_UPSTREAM)
          runtime.log.debug({ bytes: chunk.length }, 'packet from the database');
        this.#replies.push(chunk);
        if (this.isIdle) owner.becameIdle();
      },
      ended: () =>
        owner.finished(
          this.#isExplained || client.readableEnded
            ? undefined
            : databaseUnavailable(new Error('it closed with no error message')),
        ),
      failed,
    });
  }

  /** Nothing is running, and closing now would lose no work. */
  get isIdle(): boolean {
    const isInTransaction = (this.#replies.status & STATUS.InTransaction) !== 0;
    return !this.#replies.isBusy && !isInTransaction && this.#toServer.isEmpty && this.#requests.isBetweenCommands;
  }

  start(client: Wire): void {
    this.#toClient.start(this.#parts.upstream.conversation.wire.release());
    this.#toServer.start(client.release());
  }

  /** Closes both sides. With a refusal, a running query is ended and the client is told why. */
  close(refusal: Refusal | undefined): void {
    const { client, upstream } = this.#parts;
    const replies = this.#replies;
    const server = upstream.conversation.wire.socket;
    const wasBusy = replies.isBusy;
    this.#isClosed = true;
    this.#toServer.stop();
    const undelivered = this.#toClient.stop();
    const isMidPacket = (): boolean => !this.#captured && (replies.unfinishedBytes > 0 || replies.isContinued);
    const hangUp = (): void => {
      clearTimeout(timer);
      server.off('data', take);
      // After a restart or a failover, the thread's id may be someone else's.
      const mayBeRunning = wasBusy && refusal && refusal.code !== 'database_unavailable';
      if (mayBeRunning && upstream.terminate) finishBeforeExit(upstream.terminate());
      upstream.close(!wasBusy && this.#requests.isBetweenCommands);
      const sequence = this.#captured ? 1 : replies.sequence;
      closeGracefully(client, refusal && !isMidPacket() ? packet(sequence, refusalPayload(refusal)) : undefined);
    };
    const take = (chunk: Buffer): void => {
      if (!isMidPacket()) return;
      replies.push(chunk, true);
      if (!isMidPacket()) hangUp();
    };
    const timer = setTimeout(hangUp, LAST_PACKET_TIMEOUT_MS);
    if (refusal && isMidPacket()) {
      server.on('data', take).resume();
      undelivered.forEach(take);
    } else {
      hangUp();
    }
  }

  #forward(items: readonly (Request | Continuation)[], from: number): Eventual<void> {
    for (let at = from; at < items.length && !this.#isClosed; at++) {
      const item = items[at] as Request | Continuation;
      const pending = 'head' in item ? this.#request(item) : this.#continue(item);
      if (pending instanceof Promise) return pending.then(() => this.#forward(items, at + 1));
    }
  }

  #answer(): Promise<Outcome> {
    return new Promise((resolve) => this.#whenAnswered.push(resolve));
  }

  #request(request: Request): Eventual<void> {
    const { settings, log } = this.#runtime;
    const { client, pass, overseer } = this.#parts;
    // Refusals are written from here, so a client that reads none of them must not go on causing more.
    const isBackedUp = this.#withheld !== undefined && client.writableNeedDrain;
    // It has waited, so the session is looked at again.
    if (this.#replies.isBusy || isBackedUp)
      return (isBackedUp ? new Promise((resolve) => client.once('drain', resolve)) : this.#answer())
        .then(() => pass && new Promise<void>((proceed) => pass.check(proceed)))
        .then(() => this.#request(request));
    if (settings.DESTINATION_LOG_DOWNSTREAM)
      log.debug({ type: request.type, bytes: request.head.length }, 'packet from the client');
    return after(overseer.decide(request, this.#aside), (verdict) => {
      if (this.#isClosed) return;
      if ('head' in verdict) {
        this.#withheld = undefined;
        this.#isExplained = request.type === COMMAND.Quit;
        if (verdict.done) this.#whenAnswered.push(verdict.done);
        this.#send(verdict.head);
        return;
      }
      const hasAnswer = ANSWERS.get(request.type) !== 'none';
      this.#withheld = hasAnswer ? (verdict instanceof Refusal ? refusalPayload(verdict) : verdict.error) : Buffer.of();
      if (request.isWhole) this.#continue({ bytes: Buffer.of(), replySequence: 1 });
    });
  }

  #continue({ bytes, replySequence }: Continuation): void {
    if (!this.#withheld) this.#writeServer(bytes);
    else if (replySequence !== undefined && this.#withheld.length > 0)
      this.#writeClient(packet(replySequence, this.#withheld));
  }

  #send(command: Buffer): void {
    this.#replies.expect(command);
    this.#writeServer(command);
  }

  readonly #aside: Aside = async (command) => {
    if (this.#isClosed) throw databaseUnavailable(new Error('the connection has ended'));
    const captured: Buffer[] = [];
    this.#captured = captured;
    this.#send(command);
    const outcome = this.#replies.isBusy ? await this.#answer() : { error: undefined, statement: undefined };
    this.#captured = undefined;
    return { ...outcome, bytes: Buffer.concat(captured) };
  };
}
