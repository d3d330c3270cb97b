import { isRefusal } from '../../errors/refusal.ts';
import { type Server, type Token, tokenize } from './tokens.ts';
import { decoded, isName } from './tree.ts';

/** A statement that concerns the forwarder, in every mode. */
export type Command =
  | { readonly kind: 'use'; readonly database: string }
  /** `id` is undefined for any form but `KILL [QUERY | CONNECTION] number`. */
  | { readonly kind: 'kill'; readonly id: number | undefined; readonly isQuery: boolean }
  | { readonly kind: 'password' };

const WORTH_READING = /(?<![a-z_])(?:use|kill|password|identified)(?![a-z_])/i;
/** What a statement can follow inside a compound statement, or in SET STATEMENT. */
const OPENERS = new Set(['for', 'begin', 'atomic', 'then', 'else', 'do', 'loop', 'repeat']);
const VERBS = new Set(['use', 'kill', 'set']);
const LONGEST_COMMAND = 5;

/** MySQL asks for no privilege to do this. */
const ALTERS_OWN_ACCOUNT = /^user (if exists )?(user|current_user)( |$)/;

function commandOf([first, ...rest]: Token[], { isMariaDb }: Server): Command | undefined {
  // With ANSI_QUOTES, what is read here as a string is a name.
  if (first?.word === 'use' && rest[0] && (isName(rest[0]) || rest[0].kind === 'string'))
    return { kind: 'use', database: decoded(rest[0].value) };
  if (first?.word === 'set' && rest[0]?.word === 'password') return { kind: 'password' };
  if (first?.word === 'alter' && !isMariaDb && ALTERS_OWN_ACCOUNT.test(rest.map(({ word }) => word).join(' ')))
    return { kind: 'password' };
  if (first?.word !== 'kill') return undefined;
  const isQuery = rest[0]?.word === 'query';
  const [id, extra] = isQuery || rest[0]?.word === 'connection' ? rest.slice(1) : rest;
  return {
    kind: 'kill',
    isQuery,
    id: id?.kind === 'number' && /^\d{1,10}$/.test(id.value) && !extra ? Number(id.value) : undefined,
  };
}

/** Each assignment of a SET is read as a statement of its own. */
const isAssigning = ([first, second]: Token[]): boolean => first?.word === 'set' && second?.word !== 'statement';

/** The commands among a text's statements, as far as it can be read. SQL that is built at run time is beyond this. */
export function commandsIn(sql: string, server: Server): { commands: Command[]; isAlone: boolean } {
  const heads: Token[][] = [[]];
  let [previous, depth] = ['', 0];
  try {
    for (const token of WORTH_READING.test(sql) ? tokenize(sql, server) : []) {
      const head = heads.at(-1) as Token[];
      if (token.word === ';') heads.push([]);
      else if (VERBS.has(token.word) && OPENERS.has(previous)) heads.push([token]);
      else if (previous === ',' && depth === 0 && isAssigning(head)) heads.push([head[0] as Token, token]);
      else if (head.length < LONGEST_COMMAND) head.push(token);
      previous = token.word;
      depth += Number(previous === '(') - Number(previous === ')');
    }
  } catch (error) {
    if (!isRefusal(error)) throw error;
  }
  const statements = heads.filter((head) => head.length > 0);
  return { commands: statements.flatMap((head) => commandOf(head, server) ?? []), isAlone: statements.length === 1 };
}
