import type { Eventual } from '../../../async/eventual.ts';
import { asRefusal, Refusal } from '../../../errors/refusal.ts';
import { Asked } from '../../../policy/asked.ts';
import { notAllowed } from '../../../policy/denied.ts';
import { giveWay } from '../../effort.ts';
import { errorOf, signal } from '../errors.ts';
import { tokenize } from '../tokens.ts';
import { nest, split, tokensOf } from '../tree.ts';
import { MAX_SQL_BYTES } from '../writer.ts';
import type { Catalog } from './catalog.ts';
import type { Fit } from './fitting.ts';
import type { Setting } from './places.ts';
import { Rewrite } from './rewrite.ts';
import { checkName } from './spelling.ts';

/** What to send for a client's SQL. */
export interface Plan {
  /** Undefined when nothing of it may run. */
  readonly sql: Buffer | undefined;
  readonly refusal?: Refusal;
  /** The session's database, should it succeed. */
  readonly uses?: string | undefined;
  /** sql_mode and the character sets must be looked at before the next statement. */
  readonly changesReading?: boolean;
  /** Its errors could print a masked value. */
  readonly writesMasked?: boolean;
  /** Whether it would still be the same. Rejects when that cannot be told. */
  readonly isCurrent?: () => Eventual<boolean>;
}

/** The statements before a refused one still run, and this fails in its place. */
const standIn = (refusal: Refusal): string => signal({ ...errorOf(refusal), message: refusal.message });

/** Never rejects: whatever goes wrong becomes a refusal. `fits` has an entry for each parameter. */
export async function planSql(bytes: Buffer, setting: Setting, fits?: readonly Fit[]): Promise<Plan> {
  const sql = bytes.toString('latin1');
  const asked = new Asked(setting.ask);
  const catalogs = new Map<string, Catalog>();
  let wantsLatest = false;
  const catalog: Setting['catalog'] = async (database, age) => {
    const found = await setting.catalog(database, age);
    catalogs.set(database, found);
    wantsLatest ||= age === 'latest';
    return found;
  };
  async function isCurrent(): Promise<boolean> {
    for (const [database, known] of catalogs)
      if ((await setting.catalog(database, wantsLatest ? 'latest' : 'recent')) !== known) return false;
    return asked.areCurrent();
  }

  const written: string[] = [];
  let [uses, changesReading]: [string | undefined, boolean] = [undefined, false];
  let [mayLeaveCharset, writesMasked] = [false, false];
  try {
    const tokens = [...tokenize(sql, setting.server)];
    const bound = new Map(tokens.filter(({ word }) => word === '?').map((token, at) => [token, fits?.[at]]));
    const fitOf: Setting['fitOf'] = fits && ((parameter) => bound.get(parameter) ?? []);
    const statements = split(nest(tokens), ({ word }) => word === ';').filter((items) => items.length > 0);
    for (const items of statements) {
      if (changesReading)
        throw notAllowed('a statement in the same text after this change of sql_mode or character set');
      await giveWay();
      for (const token of tokensOf(items)) checkName(token);
      const rewrite = new Rewrite(items, { ...setting, ask: (question) => asked.ask(question), catalog, fitOf });
      if (rewrite.needs.uses !== undefined && statements.length > 1) throw notAllowed('USE among other statements');
      written.push(await rewrite.finish(sql));
      ({ uses, changesReading } = rewrite.needs);
      writesMasked ||= rewrite.writesMasked;
      // It may be the way back to UTF-8.
      mayLeaveCharset ||= !!setting.isSingleByte && items[0]?.word === 'set';
    }
  } catch (error) {
    const refusal = asRefusal(error);
    if (written.length === 0) return { sql: undefined, refusal };
    return bounded({ refusal, writesMasked, changesReading: changesReading || mayLeaveCharset }, [
      ...written,
      standIn(refusal),
    ]);
  }
  changesReading ||= mayLeaveCharset;
  // The server answers a text with only a comment in it, and fails an empty one.
  return bounded(
    { uses, changesReading, writesMasked, isCurrent },
    written.length === 0 && sql.trim() !== '' ? ['/* */'] : written,
  );
}

function bounded(plan: Omit<Plan, 'sql'>, statements: readonly string[]): Plan {
  const sql = Buffer.from(statements.join('; '), 'latin1');
  if (sql.length <= MAX_SQL_BYTES) return { ...plan, sql };
  return {
    sql: undefined,
    refusal: new Refusal('too_large', `the rewritten statement is over ${MAX_SQL_BYTES} bytes`),
  };
}
