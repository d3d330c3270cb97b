import net from 'node:net';
import { onCleanup } from './cleanup.ts';
import { LOOPBACK } from './ports.ts';
import { Wire } from './wire.ts';

export type Reply = { sequence: number; payload: Buffer };
type Part = Buffer | string | number[];
type Hello = { user: string; database?: string; plugin?: string; auth?: Buffer; flags?: number; attributes?: Part };

export const FULL = 0xff_ff_ff;
/** To MariaDB, the statement that was prepared last. */
export const LATEST = 0xff_ff_ff_ff;
export const SSL = 1 << 11;
/** Protocol 4.1, a database, several statements and results, plugins and attributes. */
const FLAGS = 0x1f_a2_09;

const join = (parts: Part[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));

export function int(value: number, size: number) {
  const bytes = Buffer.alloc(size);
  bytes.writeUIntLE(value, 0, size);
  return bytes;
}

/** One payload, in as many packets as it takes. */
export function packets(sequence: number, ...parts: Part[]) {
  const [payload, pieces] = [join(parts), []];
  for (let at = 0; at <= payload.length; at += FULL) {
    const piece = payload.subarray(at, at + FULL);
    pieces.push(int(piece.length, 3), Buffer.of(sequence + at / FULL), piece);
  }
  return Buffer.concat(pieces);
}

export const commands = {
  ping: () => packets(0, [0x0e]),
  use: (database: string) => packets(0, [0x02], database),
  query: (sql: string) => packets(0, [0x03], sql),
  prepare: (sql: string) => packets(0, [0x16], sql),
  execute: (id: number, cursor = 0, ...rest: Part[]) => packets(0, [0x17], int(id, 4), [cursor], int(1, 4), ...rest),
  longData: (id: number, data: Part) => packets(0, [0x18], int(id, 4), int(0, 2), data),
  fetch: (id: number, rows: number) => packets(0, [0x1c], int(id, 4), int(rows, 4)),
};

export const helloStart = (flags = 0) => join([int(FLAGS | flags, 4), int(1 << 30, 4), [45], Buffer.alloc(23)]);

export function helloPayload(hello: Hello) {
  const { user, database = 'app', plugin = 'mysql_native_password', auth = Buffer.of(), attributes = [] } = hello;
  const names = `${database}\0${plugin}\0`;
  return join([helloStart(hello.flags), `${user}\0`, [auth.length], auth, names, [attributes.length], attributes]);
}

const isEof = ({ payload }: Reply) => payload[0] === 0xfe && payload.length < 9;

export function errorIn(replies: Reply[]) {
  const payload = replies.find((reply) => reply?.payload[0] === 0xff)?.payload;
  if (!payload) return undefined;
  const [sqlstate, message] = [payload.toString('latin1', 4, 9), payload.toString('utf8', 9)];
  return { number: payload.readUInt16LE(1), sqlstate, message, reason: /foodme code: (\w+)/.exec(message)?.[1] };
}

/** The rows of an answer's first result, each of one short value. */
export function textRows(replies: Reply[]) {
  const rest = replies.slice(replies.findIndex(isEof) + 1);
  return rest.slice(0, Math.max(0, rest.findIndex(isEof))).map(({ payload }) => [payload.toString('utf8', 1)]);
}

/** A MySQL peer that sends exactly the bytes it is given, and reads only when asked. */
export class MysqlWire {
  greeting: { version: string; id: number; capabilities: number; payload: Buffer };
  /** The server's own id for the connection, after `learnThreadId`. */
  threadId: number;
  /** Of the next packet of the login. */
  sequence = 0;
  stream = new Wire();

  constructor(socket: net.Socket) {
    this.stream.socket = socket.on('error', () => {});
    onCleanup(() => this.close());
  }

  static async open<Kind extends typeof MysqlWire>(this: Kind, { port }: { port: number }) {
    const wire = new this(net.connect({ host: LOOPBACK, port, noDelay: true })) as InstanceType<Kind>;
    const { payload } = await wire.next();
    const end = payload.indexOf(0, 1);
    if (payload[0] !== 10) throw new Error(`No greeting: ${payload}`);
    const capabilities = payload.readUInt16LE(end + 14) + payload.readUInt16LE(end + 19) * 2 ** 16;
    wire.greeting = {
      version: payload.toString('latin1', 1, end),
      id: payload.readUInt32LE(end + 1),
      capabilities,
      payload,
    };
    return wire;
  }

  /** Opens a connection and logs in with no password. Fails if that is refused. */
  static async login<Kind extends typeof MysqlWire>(this: Kind, target: { port: number }, user: string) {
    // biome-ignore lint/complexity/noThisInStatic: a subclass opens its own kind
    const wire = await this.open(target);
    const reply = await wire.hello({ user });
    // MySQL asks again, for its own plugin.
    const error = errorIn([reply.payload[0] === 0xfe ? await wire.say([]) : reply]);
    if (error) throw Object.assign(new Error(error.message), error);
    return wire;
  }

  send(...bytes: Buffer[]) {
    this.stream.send(...bytes);
    return this;
  }

  /** Sends the next packet of the login, and returns the answer. */
  say(...parts: Part[]) {
    return this.send(packets(this.sequence, ...parts)).next();
  }

  /** `behind` goes in the same write. */
  hello(hello: Hello, ...behind: Buffer[]) {
    return this.send(packets(this.sequence, helloPayload(hello)), ...behind).next();
  }

  async startTls(options: { ca: string }) {
    await this.send(packets(this.sequence++, helloStart(SSL))).stream.startTls(options);
    this.stream = Object.assign(new Wire(), { socket: this.stream.socket });
    return this;
  }

  async learnThreadId() {
    this.threadId = Number(textRows(await this.query('select connection_id()'))[0][0]);
  }

  /** The next packet, or nothing if the connection ends first. */
  async next(): Promise<Reply | undefined> {
    const header = await this.stream.bytes(4);
    const payload = header && (await this.stream.bytes(header.readUIntLE(0, 3)));
    if (header) this.sequence = header[3] + 1;
    return payload && { sequence: header[3], payload };
  }

  /** An OK, an error, or one result. */
  async answer() {
    const replies: Reply[] = [];
    for (let reply = await this.next(); reply; reply = await this.next()) {
      replies.push(reply);
      if (reply.payload[0] === 0xff || replies[0].payload[0] === 0 || replies.filter(isEof).length === 2) break;
    }
    return replies;
  }

  query(sql: string) {
    return this.send(commands.query(sql)).answer();
  }

  async untilClosed() {
    const replies: Reply[] = [];
    for (let reply = await this.next(); reply; reply = await this.next()) replies.push(reply);
    return replies;
  }

  close() {
    this.stream.close();
  }
}
