import { Refusal } from '../../../shared/errors/refusal.ts';
import { errorOf, type ServerError } from '../../../shared/sql/mysql/errors.ts';
import { HEADER_BYTES, REPLY } from './constants.ts';

/** Clients keep this much of an error's message. */
const MAX_MESSAGE_BYTES = 511;

export const violation = (problem: string): Refusal => new Refusal('protocol_violation', problem);

export function int(value: number, bytes: number): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntLE(value, 0, bytes);
  return buffer;
}

export const cstring = (text: string | Buffer): Buffer => Buffer.concat([Buffer.from(text), Buffer.of(0)]);

export function counted(bytes: Buffer): Buffer {
  return Buffer.concat([
    bytes.length < 251 ? Buffer.of(bytes.length) : Buffer.of(0xfc, ...int(bytes.length, 2)),
    bytes,
  ]);
}

/** The payload must be shorter than a full packet. */
export function packet(sequence: number, ...parts: Buffer[]): Buffer {
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  return Buffer.concat([int(size + (sequence & 0xff) * 2 ** 24, HEADER_BYTES), ...parts]);
}

export const command = (type: number, ...parts: Buffer[]): Buffer => packet(0, Buffer.of(type), ...parts);

/** Reads a payload's fields in order, and refuses one that ends too soon. */
export class Fields {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get left(): number {
    return this.#bytes.length - this.#at;
  }

  bytes(size = this.left): Buffer {
    if (size > this.left) throw violation('a packet ends in the middle of a field');
    this.#at += size;
    return this.#bytes.subarray(this.#at - size, this.#at);
  }

  int(size: number): number {
    return this.bytes(size).readUIntLE(0, size);
  }

  /** A length-encoded integer. Above 2⁵³ it is rounded. */
  count(): number {
    const first = this.int(1);
    if (first === 0xfe) return Number(this.bytes(8).readBigUInt64LE());
    return first === 0xfc ? this.int(2) : first === 0xfd ? this.int(3) : first;
  }

  counted(): Buffer {
    return this.bytes(this.count());
  }

  /** A value in a text row. */
  value(): string | null {
    if (this.#bytes[this.#at] !== 0xfb) return this.counted().toString();
    this.#at++;
    return null;
  }

  /** Up to a zero byte, or to the end. */
  cstring(): Buffer {
    const end = this.#bytes.indexOf(0, this.#at);
    return end < 0 ? this.bytes() : this.bytes(end + 1 - this.#at).subarray(0, -1);
  }
}

export function statusOfOk(payload: Buffer): number {
  const fields = new Fields(payload.subarray(1));
  fields.count();
  fields.count();
  return fields.int(2);
}

export function decodeError(payload: Buffer): { number: number; message: string } {
  const fields = new Fields(payload.subarray(1));
  return {
    number: fields.int(2),
    message: fields
      .bytes()
      .toString()
      .replace(/^#\w{5}/, ''),
  };
}

/** The one exit for refusals on this protocol. The message ends in the stable code. */
export function refusalError(refusal: Refusal): ServerError {
  const ending = ` (foodme code: ${refusal.code})`;
  const text = Buffer.from(
    (refusal.hint ? `${refusal.message}. ${refusal.hint}` : refusal.message).replaceAll('\0', ''),
  );
  const message = text.toString('utf8', 0, MAX_MESSAGE_BYTES - ending.length - 2) + ending;
  return { ...errorOf(refusal), message };
}

export const errorPayload = ({ number, sqlstate, message }: ServerError): Buffer =>
  Buffer.concat([Buffer.of(REPLY.Error), int(number, 2), Buffer.from(`#${sqlstate}${message}`)]);

export const refusalPayload = (refusal: Refusal): Buffer => errorPayload(refusalError(refusal));
