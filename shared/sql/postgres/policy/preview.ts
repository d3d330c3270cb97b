import type { Preview, PreviewRequest } from '../../preview.ts';
import { readSnapshot } from '../../snapshots.ts';
import { planAnywhere } from '../offload/plan-anywhere.ts';
import { Catalog, type Snapshot } from './catalog.ts';
import { policyRule } from './rule.ts';

/** Format 1 may lack the declared types. Masks are then shown as if on text, as with no snapshot. */
const withTypes = (snapshot: Snapshot): Snapshot => ({
  ...snapshot,
  relations: snapshot.relations.map((relation) => ({ ...relation, declared: relation.columns.map(() => 'text') })),
});

export async function previewSql({
  runtime: { settings, store },
  ask,
  database,
  sql,
}: PreviewRequest): Promise<Preview> {
  const snapshot = await readSnapshot<Snapshot>(store, database);
  const isExact = snapshot?.serverVersion !== undefined;
  const catalog = new Catalog(snapshot && !isExact ? withTypes(snapshot) : snapshot);
  const plan = await planAnywhere(Buffer.from(sql), [
    policyRule({ settings, ask, catalogs: { get: () => catalog, latest: () => catalog } }),
  ]);
  if (plan.refusal) throw plan.refusal;
  return { sql: plan.sql.toString(), isApproximate: !isExact };
}
