import type { Settings } from '../config/schema.ts';
import { quoted, Refusal } from '../errors/refusal.ts';
import { callHttp, type HttpAnswer } from '../net/http-client.ts';
import type { Condition, SqlFilter } from './condition.ts';
import type { Mask } from './masks.ts';

const MAX_ANSWER_BYTES = 4 * 1024 * 1024;

/** `alter` is for changes to a table's definition, and `drop` for its removal. */
export type Operation = 'create' | 'insert' | 'update' | 'delete' | 'alter' | 'drop';
export type Filter = Condition | SqlFilter;
/** `filter` is anything short of the whole table: a condition on its rows, masks on its columns, or both. */
export type Decision =
  | { readonly kind: 'allow' | 'deny' }
  | { readonly kind: 'filter'; readonly filter: Filter | undefined; readonly masks: readonly Mask[] | undefined };

export const ALLOW: Decision = { kind: 'allow' };
export const DENY: Decision = { kind: 'deny' };

export const restricted = (filter: Filter | undefined, masks: readonly Mask[] = []): Decision =>
  filter || masks.length > 0 ? { kind: 'filter', filter, masks: masks.length > 0 ? masks : undefined } : ALLOW;

export interface Question {
  readonly kind: 'read' | Operation;
  /** Empty for a statement on something else, such as a schema or a type. */
  readonly table: string;
  /** Undefined when it is not known. */
  readonly schema?: string | undefined;
  readonly alias?: string | undefined;
}

/** Whoever decides. `claims` is JSON text. An answer that is missing or unreadable is a thrown refusal. */
export interface Agent {
  /** The same for questions of one kind that it cannot tell apart. */
  subjectOf(question: Question): string;
  ask(claims: string, question: Question): Promise<Decision>;
}

export const unusableAnswer = (problem: string, options?: { hint?: string; cause?: unknown }): Refusal =>
  new Refusal('policy_unusable', `permission denied: ${problem}`, options);

export const unusableFilter = (table: string, problem: string, cause?: unknown): Refusal =>
  unusableAnswer(`the filter for table ${quoted(table)} ${problem}`, { cause });

export const missingColumn = (table: string, column: string): Refusal =>
  unusableAnswer(`the policy for table ${quoted(table)} names the column ${quoted(column)}, which does not exist`);

/** Returns the body of a 200. */
export async function callAgent(settings: Settings, url: string, body: string, token?: string): Promise<string> {
  const unavailable = (cause: unknown): Refusal =>
    new Refusal('agent_unavailable', 'the permission agent is unreachable, too slow or failing', { cause });
  const { status, text }: HttpAnswer = await callHttp(url, {
    headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
    body,
    timeoutMs: settings.PERMISSION_AGENT_TIMEOUT * 1000,
    maxBytes: MAX_ANSWER_BYTES,
  }).catch((cause) => {
    throw unavailable(cause);
  });
  if (status === 200) return text;
  const cause = new Error(`HTTP ${status}: ${text.slice(0, 300)}`);
  throw status > 501 || status === 429
    ? unavailable(cause)
    : unusableAnswer(`the permission agent answered with HTTP ${status}`, { cause });
}
