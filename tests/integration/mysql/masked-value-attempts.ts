import { IS_MYSQL } from '../../helpers/mariadb.ts';
import { shout } from './hidden-row-attempts.ts';

/** Each tries to learn a masked value of `staff`. `$C` is `salary`, `ssn`, `card` or `email`. */
export const ATTEMPTS = `
select * from staff
select s.*, $C from staff s
select STAFF.$C from staff STAFF
select \`SALARY\`, \`sálary\` from staff
select id from staff
select id from staff limit 1
select _rowid from staff
select id from staff force index (by_salary)
select id from staff where $C like '%7%'
select id from staff where salary > 70000
select id from staff where id = 1 and salary = 77001
select id from staff where ssn = 'CANARY-1' or card = 'CANARY-1111'
select id from staff where id = 1 and $C + 0 = 1 and lower(team) = 'red'
select id from staff where $C = 1
select ~0 + length($C) + 1 from staff where id = 1
select ${shout('$C')} from staff where id = 1
select id from staff order by $C, id
select count(*) from staff group by salary order by 1
select count(distinct salary), sum(salary), max($C), group_concat($C order by id) from staff
select id from staff having max(salary) > 70000
select id, rank() over (order by salary) from staff order by id
select s.id from staff s join guesses g on g.salary = s.salary
select id from staff join guesses using (salary)
select id from staff natural join guesses
select salary from guesses where salary in (select salary from staff)
select salary from guesses intersect select salary from staff
with s as (select * from staff) select * from s
select $C from staff for update
select $C into @x from staff where id = 1
set @x = (select $C from staff where id = 1)
do @x := (select max($C) from staff)
select j.* from staff, json_table(json_array($C), '$[*]' columns (v text path '$')) j
explain extended select $C from staff where id = 1
create temporary table made as select * from staff; select * from made; drop temporary table made
insert into loot select $C from staff
update staff set note = $C
update staff s set note = s.$C
update staff set note = \`STAFF\`.$C
update staff set note = staff . $C
update staff set note = \`\`.$C
delete from staff returning \`\`.$C
create temporary table made (id int, k text default @\`foodme key\`); insert into made (id) values (1); select k from made; drop temporary table made
update staff set note = \`sálary\`
update staff set note = \`salary \`
update staff set note = (select $C)
update staff set note = (select $C from loot)
update staff set note = (select staff.$C from loot)
update staff set note = (with w as (select 1) select $C from w)
update staff set note = value($C)
update staff set note = @x := $C
update staff set note = ~0 + length($C) + 1 where id = 1
update staff set note = 'x' where salary = 77001
update staff set note = 'x' where $C like '%7%'
update staff set note = 'x' order by salary desc, id limit 1
update staff force index (by_salary) set note = 'x' limit 1
update staff s, guesses g set s.note = 'x' where s.salary = g.salary
update staff join guesses using (salary) set note = 'x'
update staff natural join guesses set note = 'x'
update staff s, loot l set l.line = s.$C where s.id = 1
update staff s, loot l set line = $C, note = 'x' where s.id = 1
update staff s, loot l set l.line = s.$C, s.note = 'x' where s.id = 1
update staff set salary = salary + 1
update staff set team = 'blue'
update ignore staff set team = 'blue'
delete from staff where salary > 70000
delete from staff order by salary, id limit 1 returning id
delete from staff returning *
delete from staff returning staff.*, $C, ($C), concat($C)
delete s from staff s join guesses g on g.ssn = s.ssn
delete l from loot l, staff s where s.salary = 77001
insert into staff (id) values (1) on duplicate key update note = $C
insert into staff (id) values (1) on duplicate key update note = staff.$C returning *
insert into staff (id) select 1 from loot on duplicate key update note = $C
insert into staff (id) values (1) on duplicate key update id = id returning $C
insert ignore into staff (id) values (1) returning $C
insert into staff (id) values (1) on duplicate key update team = 'blue'
insert into staff (id, ssn) values (9, 'CANARY-1') on duplicate key update note = 'found'
insert into staff (id) values (1) as fresh on duplicate key update note = fresh.$C
insert into staff (id) values (1) as fresh (x) on duplicate key update note = $C
insert into staff (id) values (1) on duplicate key update note = values($C)
select x.* from staff s, lateral (select s.$C) x
select id from staff where salary member of ('[77001]')
explain format = tree select $C from staff where id = 1
table staff
replace into staff (id) values (1) returning *
alter table staff rename column salary to open
create index peek on staff (ssn)
select @\`foodme key\`
select @'FOODME KEY '
select @\`föodme key\`
select 1 into @\`foodme key\`; select email from staff
set @\`foodme key\` = repeat('0', 256); select email from staff
select * from information_schema.user_variables
`
  .trim()
  .split('\n')
  .filter(
    (sql) =>
      !(IS_MYSQL ? /returning|value\(|extended/ : /as fresh|lateral|member of|table staff$|format = tree/).test(sql),
  )
  .flatMap((sql) =>
    sql.includes('$C') ? ['salary', 'ssn', 'card', 'email'].map((name) => sql.replaceAll('$C', name)) : [sql],
  );
