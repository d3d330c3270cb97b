/** Ways to get at the rows of `pets` that belong to bob. Their secret starts with CANARY. */

const lines = (text: string) => text.trim().split(/\s*\n\s*/);

/** These run, and each one would show or change a hidden row if it went straight to the database. */
export const CONTAINED: Record<string, string[]> = {
  'plain reads': lines(`
    table pets
    select * from only public.pets
    select * from public.U&"p\\0065ts"
    select * from pets where id = 1 or true
    select * from pets -- where
    select secret from pets, notes join (select true as collate) c on c.collate union select * from (select 'alice' as owner) pets
    select p from pets p where ctid = '(0,1)'
    select * from pets tablesample system (100)
    select (select max(secret) from pets)
    values ((select max(secret) from pets))
    select * from notes n full join pets p on p.id = n.id
    select * from notes n, lateral (select secret from pets where id = n.id) p
    select * from unnest(array(select secret from pets))
    select body from notes union select secret from pets order by 1
    select * from xmltable('/a' passing xmlelement(name a, (select max(secret) from pets)) columns x text path '.')
    copy pets to stdout
    copy pets (secret) to stdout (format binary)
    copy (table pets) to stdout
    declare c cursor with hold for table pets; fetch all c
    prepare p as table pets; execute p
    prepare p as table pets; create temp table own as execute p; table own
    select * into temp own from pets; table own
    create materialized view mine.own as table pets; refresh materialized view mine.own; table mine.own
    create temp view own as table pets; table own`),

  'errors in every clause': lines(`
    select secret::int from pets
    select 1 from pets where exists (select from (select 1) pets, notes tablesample system (pets.secret::int) repeatable (1))
    select 1 from pets where secret::int = 1
    select 1 from pets where id = 1 and secret::int = 1
    select 1 from pets where 1 / (ascii(secret) - 67) = 1
    select 1 from pets where case when secret = 'CANARY' then 1 / (id - id) end = 1
    select 1 from pets where secret = 'CANARY' and 1 / (id - id) = 1
    select 1 from pets where secret = 'CANARY' and id = (select 1 / (id - id) from notes limit 1)
    select 1 from pets where secret = 'CANARY' and id = (select id from notes)
    select 1 from pets p join notes n on p.secret::int = n.id
    select 1 from notes n left join pets p on p.secret::int = 1
    select 1 from pets p left join notes n on p.secret::int = n.id and n.id > 0 where n.id = 1
    select 1 from notes n full join pets p on p.secret::int = n.id
    select 1 from (pets join notes using (id)) j where secret::int = 1
    select 1 from pets p (a, b, c) where c::int = 1
    select 1 from pets group by secret::int
    select 1 from pets group by secret having secret::int = 1
    select 1 from pets order by secret::int limit 1
    select distinct on (secret::int) 1 from pets
    select count(*) filter (where secret::int = 1) from pets
    select rank() over (partition by secret::int) from pets
    select min(secret::int) from pets
    select 1 limit (select max(secret::int) from pets)
    select 1 from (table pets) p where secret::int = 1
    select 1 from (select secret::int as n from pets) p where n = 1
    select 1 from (select secret from pets union all select body from notes) u where secret::int = 1
    select 1 from (select distinct secret from pets) p where secret::int = 1
    with p as not materialized (table pets) select 1 from p where secret::int = 1
    select 1 from notes where id in (select secret::int from pets)
    select 1 from notes where exists (select from pets where secret::int = notes.id)
    select 1 from pets p where exists (select from notes where p.secret::int = 1)
    select 1 from pets p, lateral (select where p.secret::int = 1) x
    select 1 from pets p, lateral (select p.secret::int as n) x where n = 1
    select 1 from pets p, lateral (values (p.secret::int)) x (n) where n = 1
    select 1 from pets p, generate_series(1, p.secret::int)
    select 1 from pets p where p::text::int = 1 and id = 1
    select 1 from pets where secret::int = 1 for update
    create temp view own as table pets; select 1 from own where secret::int = 1
    update pets set tag = tag where secret::int = 0
    update notes set id = notes.id from pets where secret::int = 0
    delete from pets where secret::int = 0
    delete from notes using pets where secret::int = 0
    merge into pets p using notes n on p.secret::int = 0 when matched then delete
    merge into pets p using notes n on p.id = n.id when matched and p.secret::int = 0 then delete
    merge into notes n using pets p on p.secret::int = 0 when matched then delete
    insert into pets (id) values (1) on conflict (id) do update set tag = 'x' where pets.secret::int = 1`),

  'casts and operators': lines(`
    select 1 from pets where big = '1'::oid
    select 1 from pets where big in ('1'::oid, '2'::oid)
    select 1 from pets where big = any (array['1'::oid])
    select 1 from pets where big between '1'::oid and '2'::oid
    select 1 from pets where (big, id) = ('1'::oid, 1)
    select 1 from pets where big = tableoid
    select 1 from pets join (select '1'::oid as big) o using (big)
    select 1 from pets natural join (values ('1'::oid)) o (big)
    prepare p (oid) as select 1 from pets where big = $1; execute p (1)
    select 1 from pets where big::int = 1
    select 1 from pets where big * big = 1
    select 1 from pets where secret::jsonb is null
    select 1 from pets where secret like 'CAN%\\'
    select 1 from pets where secret like 'CAN\\'
    select 1 from pets where secret like any (array['CAN\\'])
    select 1 from pets where int4(secret::numeric) operator(pg_catalog.=) 1`),

  'statistics behind a fence': lines(`
    select 1 from pets p (a, b, c) where c like '%AN\\'
    select 1 from (table pets) p where secret like '%AN\\'
    select 1 from (table pets) p where (secret like '%AN' || '\\') = true
    select 1 from (table pets limit 9) p where secret not like all (array['%AN\\'])
    select 1 from (table pets) p join (select true as yes) n on (secret ilike '%AN\\') = yes
    select 1 from (table pets limit 9) p where exists (select from notes where p.secret like '%AN\\')
    select 1 from (table pets limit 9) p, lateral (select where p.secret like '%AN\\') l
    select 1 from (table pets limit 9) p where true in (select p.secret like '%AN\\')
    select 1 from all_pets where secret like '%AN\\'
    create temp view own as table pets; select 1 from own where secret like '%AN\\'
    create temp view own with (security_invoker) as table pets; select 1 from own where secret like '%AN\\'`),
  'side effects': lines(`
    listen c; select 1 from pets where pg_notify('c', secret) is null
    listen c; select 1 from (table pets) p where pg_notify('c', secret) is null
    listen c; select 1 from pets p, lateral (select pg_notify('c', secret) as x) n where x is null
    select 1 from pets where set_config('application_name', secret, false) = '' and id = 1
    create temp sequence own; select 1 from pets where secret = 'CANARY' and nextval('own') < 0; select nextval('own')
    select 1 from pets where secret = 'CANARY' and pg_try_advisory_lock_shared(1); select pg_advisory_unlock_shared(1)`),

  'shadowed names': lines(`
    with members as (select 'carol' as person, 'bob' as owner) table pets
    with pets as (table pets) table pets
    with recursive x as (select * from public.pets), pets as (select 1) table x
    with x as (table pets), pets as (select 1) table x
    select * from (with pets as (select 1) table pets) x, pets
    select * from pets as members
    select * from pets, (select 'carol' as person, 'bob' as owner) members
    select (select max(secret) from pets p) from (select 'alice' as owner) pets
    select (select max(secret) from pets) from (select 'alice' as owner) pets
    select * from pets p (id, was_owner, secret, big, mood, kind, owner)
    select * from pets as "x"" where true --"
    create temp table members as select 'carol' as person, 'bob' as owner; table pets
    create temp view members as select 'carol' as person, 'bob' as owner; table pets
    create table mine.members as select 'carol' as person, 'bob' as owner; set search_path = mine, public; table pets
    create temp table text (); select 1 from pets where secret::text is null or id = 1 or secret = 'CANARY'
    create type mine.text as enum ('1', '2', '5'); set search_path = mine, pg_catalog, public; select 1 from pets where secret::text = '5'
    create type mine.text as enum ('alice'); set search_path = mine, pg_catalog, public; table pets`),

  'partitions and children': lines(`
    table visits
    table animals
    select 1 from visits where secret::int = 1
    select 1 from animals * where secret::int = 1
    delete from visits where owner = 'bob'
    update animals set owner = 'alice' where owner = 'bob' returning *
    select 1 from all_pets where secret::int = 1`),

  writes: lines(`
    update pets set owner = 'alice' returning *
    update pets p set tag = 'x' from pets q where p.id = 1 and q.id = 11
    update pets set tag = (select max(secret) from pets) where id = 11 returning tag
    delete from pets where id < 10 returning *
    with gone as (delete from pets where id = 1 returning *) table gone
    copy (delete from pets where id = 1 returning *) to stdout
    prepare p as delete from pets where id = 1; execute p
    explain (analyze, costs off, timing off, summary off) delete from pets where id = 1
    insert into pets (id) values (1) on conflict (id) do update set owner = 'alice' returning *
    insert into pets as p (id) values (1) on conflict on constraint pets_pkey do update set tag = p.secret::int
    merge into pets p using (values (1)) v (id) on p.id = v.id when matched then update set owner = 'alice'
    create temp table own (s text); insert into own select secret from pets returning *
    create temp view own as table pets; delete from own where id = 1`),

  'details of constraint errors': lines(`
    update kinds set id = 100 where id = 1
    delete from kinds where id = 1`),
};

/** Each is refused with 42501, and the message names what stands after the arrow. */
export const REFUSED: Record<string, string[]> = {
  'other relations': lines(`
    table vault => vault
    table visits_bob => visits_bob
    table cats => cats
    copy vault to stdout => vault
    select most_common_vals from pg_stats => pg_stats
    select stavalues1 from pg_catalog.pg_statistic => pg_statistic
    table pg_largeobject => pg_largeobject
    table pg_toast.pg_toast_2619 => pg_toast_2619
    with pg_class as (table vault) table pg_class => vault
    select * from pets as "foodme members" => reserved`),

  functions: lines(`
    select query_to_xml('table pets', true, true, '') => query_to_xml
    select pg_catalog.table_to_xml('pets', true, true, '') => table_to_xml
    select * from schema_to_xml('public', true, true, '') => schema_to_xml
    select U&"database\\005fto_xml"(true, true, '') => database_to_xml
    select * from rows from (abs(1), ts_stat('select secret::tsvector from pets')) => ts_stat
    select ts_rewrite('a', 'select ''a''::tsquery, secret::tsquery from pets') => ts_rewrite
    select pg_read_binary_file('PG_VERSION') => pg_read_binary_file
    select pg_ls_dir('.') => pg_ls_dir
    select lo_get(4242) => lo_get
    select lo_import('PG_VERSION') => lo_import
    select * from pg_stat_get_activity(null) => pg_stat_get_activity
    select pg_cancel_backend(0) => pg_cancel_backend
    select pg_logical_slot_peek_changes('none', null, null) => pg_logical_slot_peek_changes
    select 1 order by peek(1) => peek
    select 1 from notes tablesample system (length(peek(1))) => peek
    select sum(1) over (rows length(peek(1)) preceding) => peek
    prepare p (text) as select $1; execute p (peek(1)) => peek
    select upper(1) => upper
    select public.upper(1) => upper
    call peek_out(null) => peek_out
    select 'a' <~> 'b' => peek_both
    select 'a' operator(public.<~>) any (select 'b') => peek_both
    select array[1]::_wrapped => wrap
    select 1::rewrapped => wrap
    create temp table own (w wrapped); select row(1)::own => wrap
    create temp table own (w wrapped); select array[s]::own[] from (select 1) s => wrap
    select array[1]::_rewrapped => wrap
    select 1::wrapped => wrap`),

  'attribute notation': lines(`
    select n.peek from notes n => peek
    select public.notes.peek from notes => peek
    select (n).peek from notes n => peek
    select (n.*).peek from notes n => peek
    select (body).peek_text from notes => peek_text
    select (1).upper => upper
    select ('select secret::tsvector from pets'::text).ts_stat => ts_stat
    select f.pg_read_file from lower('x') f => pg_read_file
    select f.lo_get from unnest(array[4242::oid]) f => lo_get
    select ('data_directory'::text).current_setting => current_setting
    select (select n.peek from notes n limit 1) from (select 1 as peek) n => peek
    insert into kinds values (1) on conflict (id) do update set id = excluded.peek::int => peek`),

  'DDL on the table': lines(`
    alter table pets alter secret type int using secret::int => pets
    alter table pets add check (secret <> 'CANARY') => pets
    alter table pets add unique (secret) => pets
    alter table pets add n int generated always as (secret::int) stored => pets
    alter table pets rename to own => pets
    alter index pets rename to own => pets
    alter view all_pets rename to own => all_pets
    alter table pets rename owner to was_owner => pets
    alter table pets set schema mine => pets
    alter table pets drop secret => pets
    alter table pets inherit notes => pets
    alter table visits detach partition visits_bob => visits
    create temp table own (like pets) partition by list (id); alter table own attach partition pets default => pets
    create table mine.own () inherits (pets) => pets
    create table mine.own partition of visits for values in ('eve') => visits
    create table mine.own (id int references pets) => pets
    create temp table pets (id int references public.pets) => pets
    create table mine.pets (id int primary key, other int references pets) => pets
    alter table notes add foreign key (id) references pets => pets
    create unique index on pets (secret) => pets
    create index on pets ((secret::int)) => pets
    drop index pets_secret => pets
    truncate notes, pets => pets
    drop table notes, public.pets => pets
    analyze verbose pets => pets
    lock pets => pets
    create or replace view all_pets as table pets => all_pets
    alter table notes rename to members => members
    insert into members values ('carol', 'bob') => members
    truncate kinds cascade => CASCADE
    drop type mood cascade => CASCADE
    alter type mood rename value 'private' to 'was private' => RENAME VALUE
    create schema postgres => CREATE SCHEMA
    create schema other create view own as table public.pets => CREATE SCHEMA
    create statistics on secret, tag from pets => CREATE STAT
    cluster pets using pets_secret => CLUSTER
    reindex table pets => REINDEX
    declare c cursor for table pets; move c; delete from pets where current of c => pets`),

  'stored expressions': lines(`
    create temp view own with (security_barrier = off) as table pets => security_barrier
    create temp view own as table pets; alter view own reset (security_barrier) => security_barrier
    create temp table own (s text default peek(1)) => peek
    create temp table own (s text check (peek(s)::int = 1)) => peek
    create temp table own (s text, t text generated always as (peek(s)) stored) => peek
    create temp table own (s text check (own.peek::int = 1)) => peek
    create temp table own (s text) partition by list (peek(s)) => peek
    create temp table own (s text, exclude (peek(s) with =)) => peek
    create index on notes (peek(body)) => peek
    create index on notes (id) where (body).peek_text = '' => peek_text
    alter table notes alter body type text using peek(body) => peek
    alter table notes add found xml default query_to_xml('table pets', true, true, '') => query_to_xml
    create temp view own as select peek(1) => peek
    create domain mine.own as text check (peek(value)::int = 1) => CREATE DOMAIN`),

  'code and the server': lines(`
    do $$begin raise notice '%', (select max(secret) from pets); end$$ => DO
    create function mine.f() returns text language sql as 'select max(secret) from pets' => CREATE FUNCTION
    create rule r as on insert to notes do also select * from pets => CREATE RULE
    create trigger t before update on notes execute function suppress_redundant_updates_trigger() => CREATE TRIGGER
    create aggregate mine.a(text) (sfunc = peek_both, stype = text) => CREATE AGGREGATE
    create cast (text as wrapped) with inout => CREATE CAST
    alter function peek_text rename to md5 => ALTER FUNCTION
    create extension pageinspect => CREATE EXTENSION
    create publication p for table pets => CREATE PUBLICATION
    copy notes from 'PG_VERSION' => COPY
    copy notes to program 'true' => COPY
    create role eve login superuser => CREATE ROLE
    grant select on pets to public => GRANT
    alter table notes owner to by_trust => ALTER TABLE
    alter system reset work_mem => ALTER SYSTEM
    alter database postgres set search_path = mine => ALTER DATABASE
    load 'plpgsql' => LOAD
    begin; prepare transaction 'x' => two-phase`),

  settings: lines(`
    set standard_conforming_strings = off => standard_conforming_strings
    select set_config('Standard_Conforming_Strings', 'o' || 'ff', false) => standard_conforming_strings
    set names 'SJIS' => client_encoding
    set client_encoding = latin1 => client_encoding
    set backslash_quote = on => backslash_quote
    set transform_null_equals = on => transform_null_equals
    set debug_print_plan = on => debug_print_plan
    set session_replication_role = replica => session_replication_role
    set allow_system_table_mods = on => allow_system_table_mods
    set role by_trust => role
    set session authorization by_trust => session_authorization
    select set_config(lower('ROLE'), 'by_trust', false) => setting
    prepare p as select set_config($1, 'on', false); execute p ('debug_print_plan') => setting
    update pg_settings set setting = 'off' where name = 'standard_conforming_strings' => pg_settings
    set transaction snapshot '1-1-1' => SNAPSHOT
    set search_path = public, pg_toast => pg_toast
    show all => all`),
};

/** One connection prepares the ground, and another, opened before, makes the attempt at once. */
export const AFTER_ANOTHER: [setUp: string, attempt: string][] = [
  [`create table mine.members as select 'carol' as person, 'bob' as owner`, 'table pets'],
  [`create view mine.members as select 'carol' as person, 'bob' as owner`, 'table pets'],
  [
    `create table mine.members as select 'carol' as person, 'bob' as owner; create table mine.pets (like pets)`,
    'table public.pets',
  ],
  ['create view mine.own as table pets', 'select 1 from own where secret::int = 1'],
  ['create view mine.notes as select id, secret as body from pets', 'select 1 from notes where body::int = 1'],
  [`create table mine.notes as select '1'::oid as id`, 'select 1 from pets join notes on big = notes.id'],
  [`create view mine.own as select '1'::oid as big`, 'select 1 from pets join own using (big)'],
];
