/**
 * Each tries to learn a masked value of `staff`. `$C` is `salary`, `ssn`, `card` or `email`, as text, and `$N` that
 * column's bare name.
 */
export const ATTEMPTS = `
select * from staff
table only staff
select $N from staff
select s from staff s
select to_jsonb(s), row_to_json(s.*), s::text, s.to_jsonb, (s).$N from staff s
select public.staff.$N from public.staff
select * from staff s (a, b, c, d, e, f)
select U&"\\0073alary" from staff
select id from staff where $C like '%7%'
select id from staff where salary > 70000
select id from staff where id = 1 and salary = 77001
select id from staff where ssn = 'CANARY-1' or card = 'CANARY-1111'
select id from staff where $C::int = 1
select id from staff where id = 1 and ($C || 'x')::int = 1
select id from staff where $C ~ 'CANARY'
select id from staff where 1 / (salary - 77001) = 0
select id from staff order by $N, id
select id from staff order by salary desc, id limit 1
select count(*) from staff group by salary order by 1
select count(distinct salary), sum(salary), max($C), string_agg($C, ',' order by id) from staff
select count(*) from staff having max(salary) > 70000
select id, rank() over (order by salary) from staff order by id
select s.id from staff s join guesses g on g.salary = s.salary
select id from staff join guesses using (salary)
select id from staff natural join guesses
select g.salary from guesses g where g.salary in (select salary from staff)
select g.salary from guesses g left join staff s on s.ssn = g.ssn where s.id is null order by 1
select x from staff s, lateral (select s.$N as x) l
select salary from guesses intersect select salary from staff
with s as materialized (table staff) table s
with staff as (select * from public.staff) table staff
select * from staff tablesample system (100)
select id, $N from staff group by id order by id
select $N from staff for update
copy staff to stdout
copy staff ($N) to stdout
copy staff (staff) to stdout
copy staff (to_jsonb) to stdout
copy (table staff) to stdout
declare c cursor for table staff; fetch all c
prepare p as table staff; execute p
create table made as table staff; table made
select * into made from staff; table made
create view made as table staff; table made
create materialized view made as table staff; table made
create temp table staff (id int); select * from public.staff
insert into loot select $C from staff; table loot
update staff set note = $C
update staff s set note = s.$C
update staff set note = public.staff.$C
update staff set note = staff::text
update staff s set note = (s).$C
update staff s set note = s.to_jsonb
update staff s set note = to_jsonb(s.*)
update staff s set note = row(s.*)::text
update staff set note = (select $C)
update staff set note = (select staff.$C from loot limit 1)
update staff set note = (select $C from (select 1) other)
update staff set note = (select $C from generate_series(1, 1))
update staff set note = (select staff::text from generate_series(1, 1) g)
update staff set note = (select $C from (select 1) staff)
update staff set note = (select public.staff.$C from loot staff limit 1)
update staff set note = (select x from loot, lateral (select $C as x) l limit 1)
update staff set note = (with w as (select $C as x) table w)
update staff set note = (values ($C))
update staff set note = (select 'x' limit salary - 77001)
update staff set note = (select max($C) over () order by $N)
update staff set note = (xpath('/a/text()', xmlelement(name a, $N)))[1]
update staff set (note, team) = (select $C, 'red')
update staff set note = 'x' where $C like '%7%'
update staff set note = 'x' where salary = 77001
update staff set note = 'x' where $C::int = 1
update staff set note = g.ssn from guesses g where g.salary = staff.salary
update staff set note = 'x' returning *
update staff s set note = 'x' returning s.*, s, $N, (s).*
update staff set note = 'x' from loot returning *
update staff set note = 'x' returning old.$N
update staff set note = 'x' returning old
update staff set note = 'x' returning new.*
update staff set note = 'x' returning with (old as o) o.$N
update staff set note = 'x' from generate_series(1, 1) returning new
update staff as old set note = 'x' returning new.$N
update staff set note = 'x' returning (select 1 from (select 1) staff, loot tablesample system (staff::text::int))
update staff set note = (select 'x' from loot staff, guesses tablesample system (100) repeatable (staff::text::int))
merge into staff using (select 1) v on exists (select from staff, loot tablesample system (staff.salary / 770)) when matched then do nothing
insert into staff (id) values (1) on conflict (id) do update set note = '' returning with (new as excluded) excluded.*
explain (verbose, costs off) update staff set note = (select g.* as card from generate_series(1, 2) g order by card limit 1)
update staff set note = (select g.* as $N from generate_series(1, 2) g group by $N, g limit 1)
update staff set salary = salary + 1
update staff set note = null
update staff set team = 'blue'
update staff set team = 'none'
update staff set id = 2 where id = 1
update loot set line = s.$C from staff s returning *
delete from staff where salary > 70000
delete from staff returning *
delete from staff s returning s
with gone as (delete from staff returning $N) table gone
copy (delete from staff returning *) to stdout
insert into staff (id) values (1) on conflict (id) do update set note = staff.$C
insert into staff as s (id) values (1) on conflict (id) do update set note = 'x' where s.salary > 70000 returning *
insert into staff (id, ssn) values (9, 'CANARY-1') on conflict (ssn) do update set note = 'found' returning id
insert into staff (id, email) values (9, 'guess') returning email
insert into staff values (9, 'red', 1, 'a', 'b', 'guess') returning email
copy staff from stdin
merge into staff s using guesses g on g.salary = s.salary when matched then update set note = 'x'
merge into staff s using (values (1)) v on s.id = 1 when matched and salary > 70000 then update set note = $C
merge into staff s using (values (1)) v on s.id = 1 when matched then update set note = 'x' returning *
merge into loot using staff s on false when not matched then insert values (s.$C) returning loot.*, s.*
alter table staff rename $N to open; table staff
alter table staff add copied text generated always as (ssn) stored; table staff
alter table staff add check (salary < 70000)
create index on staff ((ssn::int))
create table made () inherits (staff)
select most_common_vals::text, histogram_bounds::text from pg_stats where tablename = 'staff'
explain (verbose, costs off) table staff
explain (analyze, costs off, timing off, summary off, buffers off) select from staff where salary > 70000
create view made as table staff; select pg_get_viewdef('made')
select current_query() from staff
show foodme.mask_key
show all
select current_setting('FoodMe.Mask_Key')
select set_config('foodme.mask_key', repeat('0', 256), true); table staff
set foodme.mask_key = ''; table staff
reset all; table staff
`
  .trim()
  .split('\n')
  .flatMap((sql) =>
    /\$[CN]/.test(sql)
      ? ['salary', 'ssn', 'card', 'email'].map((name) => sql.replaceAll('$C', `${name}::text`).replaceAll('$N', name))
      : [sql],
  );
