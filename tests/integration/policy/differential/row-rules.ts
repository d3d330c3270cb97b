import { writeSettings } from '../../../helpers/masks.ts';
import type { Variant } from './pair.ts';
import { statementsOf } from './written.ts';

type Rule = { rego: string; sql: string };
const OPERATIONS = ['insert', 'update', 'delete'] as const;
const below = (table: string, column: string, limit: number): Rule => ({
  rego: `data.tables.${table}.${column} < ${limit}`,
  sql: `${column} < ${limit}`,
});
const inTeam = (table: string): Rule => ({
  rego: `data.tables.members.team == data.tables.${table}.div; data.tables.members.person == input.userinfo.sub`,
  sql: `exists (select from members m where m.team = ${table}.div and m.person = 'alice')`,
});

/** Each condition twice: in Rego, and for CREATE POLICY. What is left out is allowed. */
const RULES: Record<string, Partial<Record<(typeof OPERATIONS)[number], Rule>>> = {
  pets: { insert: below('pets', 'id', 105), update: below('pets', 'pets_no', 5), delete: below('pets', 'big', 3) },
  toys: { insert: inTeam('toys'), update: inTeam('toys'), delete: inTeam('toys') },
  kinds: { insert: below('kinds', 'id', 108), update: below('kinds', 'kinds_no', 6), delete: below('kinds', 'ref', 6) },
  events: { insert: below('events', 'div', 3), update: below('events', 'div', 3) },
  typed: { insert: below('typed', 'twice', 120), update: below('typed', 'small', 5) },
};

export const ROW_RULES: Variant = {
  settings: writeSettings('data.policy.{{ .TableName }}'),
  rules: Object.fromEntries(
    [...Object.keys(RULES), 'visits', 'notes', 'tags', 'orders'].map((table) => [
      table,
      OPERATIONS.map((each) => `${each} if { ${RULES[table]?.[each]?.rego ?? 'true'} }`).join('\n'),
    ]),
  ),
  onBoth: `update typed set small = id % 7;
    create function bump() returns trigger language plpgsql as 'begin new.small := new.small + 1; return new; end';
    create trigger bump before update on typed for each row execute function bump()`,
  onCopy: `alter table kinds enable row level security; create policy visible on kinds using (true);
    ${Object.entries(RULES)
      .flatMap(([table, rules]) =>
        Object.entries(rules).map(([operation, { sql }]) => {
          const clauses = {
            insert: `with check (${sql})`,
            update: `using (${sql}) with check (${sql})`,
            delete: `using (${sql})`,
          };
          return `create policy ${operation}s on ${table} as restrictive for ${operation} ${clauses[operation]};`;
        }),
      )
      .join('\n')}`,
};

export const ON_RULES = statementsOf(`
insert into pets (id) values (50)
insert into pets (id) values (50), (500)
insert into pets (id) values ($1) <= ["50"]
insert into pets (id) values ($1) <= ["500"]
insert into pets (id) select n from generate_series(50, 104) n
insert into pets (id) select n from generate_series(50, 105) n
insert into pets (id) select 500 where false
insert into public.pets as p (id) values (50) returning id, label, p.amount as total, 1, 'a'
insert into pets (id) values (500) returning 1
insert into pets (id) values (50) returning *
insert into pets (id) values (500) returning *
insert into pets as p (id) values (50) returning p.*, p.*
insert into pets (id) values (50) returning (pets).*, id -- the end
insert into pets (id) values (50); insert into pets (id) values (51) returning id; select 1; insert into pets (id) values (52)
insert into toys (id) values (50)
insert into toys (id, div) values (50, 2)
insert into toys (id, div) values (50, null)
insert into typed (id) values (59)
insert into typed (id) values (60)
insert into events (id, div) values (-1, 2), (50, 2)
insert into events (id, div) values (50, 3)
with made as (insert into pets (id) values (500)) select 1
with made as (insert into pets (id) values (50)) select 1
with made as (insert into pets (id) values (500) returning id, label) select label from made limit 0
with made as (insert into pets (id) values (50) returning id) insert into kinds (id) select id + 1 from made
with made as (insert into pets (id) values (50) returning id) insert into kinds (id) select id + 100 from made
with members as (select 'alice' as person, 2 as team) insert into toys (id, div) values (50, 2)
copy (insert into pets (id) values (500) returning id) to stdout
explain analyze insert into pets (id) values (500)
explain analyze insert into pets (id) values (50)
prepare q (int) as insert into pets (id) values ($1) returning id; execute q (50); deallocate q
update pets set label = 'x'
update pets set pets_no = 4
update pets set pets_no = 5
update pets set pets_no = null
update pets set pets_no = pets_no + 1 where id = $1 <= ["3"]
update pets set pets_no = 4.4 returning pets_no
update pets set pets_no = 4.6 returning pets_no
update pets set (pets_no, label) = (select 9, 'x')
update only (pets) p set pets_no = t.id from toys t where t.id = p.ref
update pets p set pets_no = 1 from toys t, (select 1 as one) o where t.id = p.ref returning *
update pets p set pets_no = 9 from toys t where t.id = p.ref returning t.*, p.*
update pets p set pets_no = 1 from toys t (a, b) where a = p.ref returning t.*, p.*
update toys set div = 1
update toys set div = 2
update typed set small = 3
update typed set small = 4
update events set id = id + 50 returning id
update events set id = id + 50, div = 3
update kinds set kinds_no = kinds_no + 1 where code::int >= 0
delete from pets
delete from toys returning *
delete from kinds k using pets p where p.id = k.id returning k.id
insert into kinds (id) values (1), (50) on conflict (id) do update set kinds_no = 5
insert into kinds (id) values (1) on conflict (id) do update set kinds_no = 6
insert into kinds (id) values (6) on conflict (id) do update set kinds_no = 1
insert into kinds (id) values (6) on conflict (id) do update set kinds_no = 1 where kinds.id = 6
insert into kinds (id) values (1), (6) on conflict (id) do update set kinds_no = 1 where kinds.id = 1
insert into pets (id) select id from pets on conflict (id) do update set label = 'x' where pets.pets_no < 3
insert into pets (id) select id from pets on conflict (id) do update set label = 'x' where pets.code::int >= 0
insert into kinds (id) values (500) on conflict (id) do update set kinds_no = 1
insert into kinds (id, kinds_no) values (50, 9) on conflict (id) do update set kinds_no = 1 returning id
insert into kinds (id) values (1), (50) on conflict do nothing
insert into events (id) values (50) on conflict (id) do update set div = 3
merge into kinds k using (values (1), (2)) s (id) on k.id = s.id when matched and k.ref < 6 then delete
merge into kinds k using generate_series(1, 12) n on k.id = n when matched then delete
`);

/** MERGE has a RETURNING from Postgres 17, and RETURNING has OLD from 18. */
export const MERGES = statementsOf(`
merge into kinds k using (values (1), (50)) s (id) on k.id = s.id when matched then update set kinds_no = 5 when not matched then insert (id) values (s.id)
merge into kinds k using (values (1)) s (id) on k.id = s.id when matched then update set kinds_no = 6
merge into kinds k using (values (6)) s (id) on k.id = s.id when matched then update set kinds_no = 1
merge into kinds k using (values (6)) s (id) on k.id = s.id when matched and false then update set kinds_no = 1 when matched then do nothing
merge into kinds k using (values (500)) s (id) on k.id = s.id when not matched then insert (id) values (s.id)
merge into kinds k using (values (1), (50)) s (id) on k.id = s.id when matched then update set label = 'x' when not matched then insert (id) values (s.id) returning *
merge into kinds k using (values (1), (50)) s (id) on k.id = s.id when not matched then insert (id) values (s.id) returning merge_action(), k.id
merge into pets p using (values (1)) s (id) on p.id = s.id when not matched by source and p.big < 3 then delete
merge into pets p using (values (1)) s (id) on p.id = s.id when not matched by source then delete
update pets set pets_no = 1 returning with (old as o) o.*, pets.*
update pets set pets_no = 9 returning old.*, pets.*
merge into pets p using (values (1)) s (id) on p.id = s.id when not matched by source and pets_no < 5 then update set pets_no = 0
`);
