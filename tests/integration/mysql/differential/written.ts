import { IS_MYSQL } from '../../../helpers/mariadb.ts';
import type { Case } from './pair.ts';

/** One statement a line. `⏎` is a line break, and `´` a backtick. */
const lines = (text: TemplateStringsArray) =>
  text.raw[0]
    .trim()
    .split('\n')
    .map((line) => line.replaceAll('⏎', '\n').replaceAll('´', '`'));

const READS = lines`
select * from pets
select value from pets
select id, value from pets order by value, id
select id from pets where id = value order by id
select substring(value from 1 for 1) from pets
select date, date d, date "2024-01-01", "x" from pets
select date d, 1 from (select date  /* a */ d, date from pets) x
select * from app.pets, ´app´.´kinds´ where app.pets.id = app.kinds.id
select app.pets.* from app.pets
select * from pets where id = 3
select code + 0 from toys where id = 1 group by code + 0 order by value * 2
select max(id), min(code), count(*) from pets
select * from pets p join toys t on t.ref = p.id
select * from pets p left join toys t on t.ref = p.id where t.id is null
select * from pets p right join toys t on t.id = p.id and p.code > 1
select * from pets join toys using (id)
select * from pets left join notes using (id, code)
select * from pets natural join notes
select * from pets natural left join kinds
select * from kinds natural right outer join toys
select p.id, k.id from pets p cross join kinds k
select p.id, t.id from pets p, toys t where p.code = t.id
select straight_join p.id from pets p straight_join toys t on t.code + 0 = p.id
select k.id, p.id, t.id from kinds k left join (pets p join toys t on t.ref = p.id) on p.id = k.id
select k.id, p.id, t.id from kinds k left join pets p join toys t on t.ref = p.id on p.id = k.id
select k.id, p.id from kinds k left join (pets p, notes n) on p.id = k.id and n.id = k.id
select p.id from ((pets p)) join (toys) on left(toys.code, 1) = p.code
select * from pets force index (by_code) where code = 2
select * from pets p use index for order by (primary) ignore key (by_ref, by_code) order by id
select (select count(*) from toys where ref = pets.id), id from pets
select id from kinds where id in (select code from pets)
select id from kinds where (id, ref) not in (select id, ref from toys)
select id from kinds where id > all (select value * 2 from pets where value is not null and id < 3)
select exists(select * from pets where id = 3), not exists (select 1 from toys)
select id from kinds where id in ((select id from pets) union (select id from toys))
select ((select max(id) from pets) + 1), ((select min(id) from toys))
select * from (select code + 0 c from pets) x where c > 1
select * from (select code, count(*) from pets group by code) x where code = 1
select * from (select (select max(id) from pets), "a", 1+/**/1) x
select * from ((select id from pets) union all (select id from toys) order by id limit 3) x
with x as (select * from pets) select * from x where code > 1
with pets as (select * from toys) select pets.id from pets
with a (n) as (select id from pets), b as (select n from a) select * from a join b using (n)
with recursive r as (select id, ref from pets where id = 1 union select p.id, p.ref from pets p join r on p.id = r.ref) select * from r
select * from (with x as (select id from notes) select * from x) y
select id from pets union select id from toys order by id desc limit 5
(select id from pets order by id limit 2) union all (select id from toys order by id limit 2)
select id from kinds except select id from pets intersect select id from notes
select id from pets except all select ref from toys
values (1, "a"), (2, 'b')
select id, row_number() over (order by id), lag(code + 0) over w from pets window w as (order by id)
select id, sum(value) over (order by id rows between 1 preceding and current row) from pets
select percentile_cont(0.5) within group (order by value) over (partition by owner) from pets
select code, count(*) from pets group by code having (count(*) > 1)
select code from pets group by code having code = 1
select id from pets having id + 0 > 2
select code, sum(value) from toys group by code with rollup
select group_concat(distinct name order by name desc separator "; ") from pets
select count(distinct code, ref), json_arrayagg(id order by id) from notes
select id from pets order by id limit 2, 3
select id from pets order by id limit 2 offset 1
select id from pets order by id offset 1 rows fetch first 2 rows only
select id from pets order by id fetch next 2 rows with ties
select sql_calc_found_rows id from pets order by id limit 1
select * from pets where id = 1 for update
select * from pets p join toys t on t.ref = p.id for update skip locked
select * from pets p join toys t on t.ref = p.id + 0 lock in share mode
select id from pets for update wait 5
select max(id), count(*) into @a, @´b c´ from pets
select @a, @´b c´, @n := 5, @@session.autocommit
select j.* from pets, json_table(pets.doc, '$' columns (n for ordinality, a int path '$.a')) j
select json_value(doc, '$.a'), json_extract(doc, "$.a") from pets where json_extract(doc, '$.a') = 1
select cast(code as decimal(5, 2)), convert(name using latin1) is null, cast(id as char(3) character set utf8mb4) from kinds where id = 1
select extract(year from date), trim(both "R" from name), position("e" in name) from pets
select date + interval 1 day, date + interval "1" month, date - interval (id) week w, date + interval "2" day day from pets
select case code when "1" then "a" else "b" end, name is null, name collate utf8mb4_bin, binary "a" from pets
select id from pets where name like "%!_%" escape "!" or name regexp '^R' or name sounds like "Tom"
select id from pets where not id between 2 and 5 and code between 1 and 3
select id from pets where id = 1 || code = 2
select 1 from dual where exists (select 1 from pets)
select /* a */ id /* b */ from /* c */ pets -- d
select id # it's⏎from pets where 1 --⏎
select id + /* é */ 1, id -- x⏎ + 2 from pets
/* lead */ select /*+ hint */ id from pets;
select /*!40001 SQL_NO_CACHE */ * from ´pets´
select id from pets /*!50000 where id > 4 */ /*!999999 and nonsense */
select id /*M!100100 , code */ /*!80000 , name */ from pets
select 1 /*! + 1 */ + 2, 3 /*!999999 + 1 */ + 4, 5 /*! + 6 */ from pets
select 1--1, 1- -1, 2*-1, 1<-1, !0, ~1, 1<=>null, 5 div 2, 5%2, 1<<2
select 1e2, 1.e2, .5, 1., 0x41, x'41', b'101', 0b11, -0.0, 1.5e-1, true, NULL
select 'it''s', 'it\'s', "say ""x""", 'a\\b', 'a\nb', '\%\_', '\0', '\Z\q', ''
select 'a' 'b', "a" "b" c, _utf8mb4'é', _latin1 "a", N'ž', _binary x'41', ('a'), (("b"))
select concat('a\'', "b"), concat("\0"), concat('-- ', '/*', "#", '?', ';')
select id as 'a b', id "c", id ´d´´e´, id as ´select´, "x" 'y' as z from pets
select´id´from´pets´where´id´=1
select pets . id, ´pets´.´code´, pets.´name´ from pets
select žluť.id as kůň, concat(name, "猫") from pets žluť where name in ('Žofie', "猫")
select "😀", concat("😀", name), concat('😀', name) from pets
select 1a.id, $b.id from pets 1a join toys $b on $b.ref = 1a.id
select ´order´.id, ´order´.´value´ from pets ´order´
select "1" + "x", cast("2024-13-01" as date), 1 / 0
select count( * ), COUNT(id), sum( value  *  2 ) from pets
select max(id + /**/ 1) end, case when 1 then "a" end end, case when 1 then "a" end, "a" is unknown, min("b") unknown from pets
select 1, /* a */ 1, /* b */ 0x41, /* c */ -1, /* d */ null, /* e */ id, /* f */ (id), /* g */ @a, /* h */ "s", /* i */ 1.5 from pets
select /* a */ id + 1 /* b */, id + 2 -- c⏎ from pets
select distinct /* a */ id + 1, (id) + 1, +id, - id, (id + 1), (/* b */ 2) from pets
select id from pets where id = value for update
select id from pets where id = value group by value having value limit 9
select id from pets order by (id) desc limit 1
select * from (select * from pets) a join (select * from toys) b using (id) where a.code = 1
select id from pets where (code = 1) and ((value * 2 > 0) or (id = 3))
select id from pets where (select 1) and (values (1)) = 1
select count(*) from pets p join toys t on (t.ref = p.id) join notes n on (n.id = t.id and (n.code = 1))
select timestampdiff(day, date, "2025-01-01"), date_format(date, get_format(date, 'ISO')), convert(code, unsigned), date(date) from pets
select st_astext(point(id, ref)), st_astext(linestring(point(0, 0), point(1, 1))), crc32c(name), json_loose(doc), sformat("{}", id) from pets
select id from pets where binary name = 'Rex' or interval(id, 1, 5) = 2 or row(id, ref) = row(1, 8)
select id from pets order by field(code, "2", "1"), id limit 3 rows examined 1000
select char(65 using utf8mb4), insert(name, 1, 1, "x"), if(id, "a", "b"), default(code) from pets
select p.id, default(p.code) from pets p join toys t on t.id = p.id
select id, value * 2 in (select t.id from tasks t where t.ref = k.id) from kinds k
select id, value * 2 in (select (t.id) as x from tasks t where (t.ref = k.id) is true order by x) from kinds k
select id from kinds k where value * 2 <> all (select distinct id from (select * from tasks) d where d.ref = k.id)
select id, value = any (select id x from tasks where ref = k.id union select id from toys where ref = k.id) from kinds k
select id, (value * 2, id) not in (select t.id, t.ref from tasks t where t.code + 0 > 3 group by t.id, t.ref) from kinds k
do (select count(*) from pets)
`;

/** The server puts a constant in place of a column that equals it, also inside a guard, and tests an index's entries first. */
const PROPAGATED = lines`
select * from tasks force index (by_code) where code > '' and code + 0 = 1
select * from tasks force index (by_code) where code > '' and (code + 0 = 1 or id = 2) order by code + 0, id
select * from notes force index (by_code) where ref = 1 and code > '' and code + 0 = 1
select * from notes force index (by_code) where code + 0 = 1 and ref = 1 and code = 'POISON'
select * from tasks where id = 3 and code + 0 = 1
select * from tasks where code + 0 = 1 and id = 3 and value * 2 = 2
select * from tasks force index (by_code) where code = 'POISON' and code + 0 = 1
select * from tasks a force index (by_code) join tasks b force index (by_code) on a.ref = b.ref where b.code > '' and b.code + 0 = 1
update tasks force index (by_code) set value = 1 where code > '' and code + 0 = 1
update kinds k join tasks t force index (by_code) on t.ref = k.id set t.value = 1 where t.code > '' and t.code + 0 = 1
select * from tasks a join pets b on b.id = a.id and b.code + 0 > 0 where a.id = 3 order by a.code + 0, b.value * 2
select a.code + 0, count(*) from toys a join tasks b on b.ref = a.id where lower(b.name) <> '' group by 1
select a.id from pets a join toys b join notes c on c.id = b.id and c.code + 0 > 0 on a.id = b.ref
update pets a join tasks b on b.id = a.id set a.value = b.code + 0 where b.id = 1
delete t from tasks t force index (by_code) where code > '' and code + 0 = 1
`;

/** A row that is found by its key is read while the server plans. In each table, row 1 or row 3 is a hidden one. */
const READ_EARLY = ['pets', 'toys', 'tasks'].flatMap((table) =>
  [1, 3].flatMap((id) => {
    const lookup = '(select k.ref from kinds k where k.id = t.code + 0)';
    const test = `t.id = ${id} and json_length(t.doc) <= all (select k.code + 0 from kinds k where k.ref = t.id)`;
    return [
      `select ${lookup} from ${table} t where t.id = ${id}`,
      `select t.id from ${table} t where t.id = ${id} and ${lookup} > 0 order by ${lookup}`,
      `select t.id from ${table} t where ${test}`,
      `select ${lookup} from ${table} t join toys u on u.id = t.id where ${test}`,
      `update ${table} t set value = ${lookup} where ${test}`,
      `update ${table} t join notes n on n.id = t.id set t.value = ${lookup} where ${test}`,
      `delete t from ${table} t where ${test}`,
      `delete from ${table} where id = ${id} and (select ref from kinds where kinds.id = ${table}.code + 0) > 0`,
      `select t.code + 0, sum(t.value * 2) over (order by month(t.date)) from ${table} t where t.id = ${id} order by 1`,
      `select max(t.code + 0), count(distinct t.value * 2) from ${table} t where t.id = ${id} group by month(t.date)`,
      `select t.code + 0, count(*) from ${table} t join toys u on u.id = t.id where t.id = ${id} group by 1 order by t.value * 2`,
      `select t.id from ${table} t left join kinds k on k.id = t.code + 0 join toys u on u.id = t.id where t.id = ${id} and u.ref = t.ref`,
    ];
  }),
);

const LONG = [
  `select concat(${'"é", '.repeat(80)}name) from pets`,
  `select * from (select concat(${'"a", '.repeat(20)}name) from pets) x`,
  `with x as (select concat(${'"a", '.repeat(20)}name) from pets) select * from x`,
  `select concat(${"'a', ".repeat(200)}name), concat("\0") from pets`,
  `select * from (select id + /* ${'a'.repeat(70)} */ 1 from pets) x`,
];

const WRITES = lines`
update pets set value = value + 1
update pets set name = "x" where id = 3
update pets set code = value where code = 2
update low_priority ignore pets p set p.name = concat(name, 'é') order by code + 0, id limit 2
update pets set owner = 'bob' where id = 1
update app.pets set app.pets.value = default where app.pets.id < 5
update kinds set value = (select max(value) from pets)
update pets set value = (select count(*) from toys where toys.ref = pets.id)
update pets set value = 0 where id in (select id from pets where code > 1)
update pets p join toys t on t.id = p.id set p.value = t.code + 0
update pets p, notes n set p.value = 7, n.value = 8 where p.id = n.id and n.code = p.code + 0
update pets p join toys t on t.ref = p.id set p.name = 'a', t.name = 'b'
update pets left join toys on toys.ref = pets.id set pets.value = 9 where toys.id is null
update pets p join (select ref, count(*) n from toys group by ref) x on x.ref = p.id set p.value = x.n
delete from pets
delete from toys where code = 1
delete quick from notes order by id desc limit 2
delete from pets where id < 5 returning id, concat(name, "!"), value
delete from kinds where id not in (select id from pets)
delete p from pets p join toys t on t.ref = p.id where t.code > 1
delete p, n from pets p join notes n on n.id = p.id
delete pets.* from pets left join toys on toys.ref = pets.id where toys.id is null
delete from t using toys t join pets p on p.id = t.ref where p.value * 2 > 2
insert into pets (id, owner, name) values (50, 'alice', "a\"b"), (51, 'bob', default)
insert pets set id = 50, value = (select max(id) from toys)
insert into pets (id) value (50) returning id, id + /* c */ 1, "x"
insert ignore into pets (id) values (1), (50)
insert into kinds select id + 50, ref, owner, name, code, value, doc, date from pets
insert into pets (id, value) (select id + 50, value from pets where code > 1)
insert into kinds (id) with x as (select id + 50 from toys) select * from x
insert into kinds (id) select id + 50 from pets union select id + 50 from toys returning id
insert into pets (id, name) values (1, 'n'), (50, 'm') on duplicate key update name = values(name), value = value + 1
insert into toys (id, ref) values (2, 1) on duplicate key update toys.ref = toys.ref
insert into pets (id, value) values (1, 5) on duplicate key update value = (values(value) + 1) returning value
insert into kinds (id) select p.id from pets p join notes n on n.id = p.id on duplicate key update kinds.value = p.value
insert into pets (id) select k.id from kinds k where k.id < 3 on duplicate key update pets.name = k.name
replace into kinds (id, name) select id, name from pets
`;

const DEFINITIONS = lines`
CREATE TABLE IF NOT EXISTS ´made´ (´id´ INTEGER NOT NULL auto_increment , ´name´ VARCHAR(255) DEFAULT "x", ´at´ DATETIME(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6) ON UPDATE CURRENT_TIMESTAMP(6), value decimal(10,2) unsigned, kind ENUM('a','b'), flag tinyint(1), UNIQUE INDEX ´IDX_1´ (´name´(20)), PRIMARY KEY (´id´)) ENGINE=InnoDB DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci COMMENT='é'
create table child (id bigint primary key, made_id int, n int check (n > 0), twice int generated always as (n * 2) stored, doc json, name text, key k using btree (name(5)), constraint fk foreign key (made_id) references made (id) on delete set null on update cascade) /*!50100 engine = InnoDB */
ALTER TABLE ´made´ ADD COLUMN ´age´ integer DEFAULT 0 NOT NULL AFTER ´name´, ADD INDEX by_age (age DESC)
ALTER TABLE ´made´ ALTER COLUMN ´age´ DROP DEFAULT
ALTER TABLE made MODIFY age bigint NULL, CHANGE flag flags bit(3)
ALTER TABLE ´made´ ADD CONSTRAINT ´u´ UNIQUE (´age´, ´kind´)
alter table ´made´ add unique ´made_age´(´age´), add constraint positive check (kind is not null)
alter table made rename column age to years
alter table child drop foreign key fk
ALTER TABLE ´child´ ADD CONSTRAINT ´fk2´ FOREIGN KEY (´made_id´) REFERENCES ´made´(´id´) ON DELETE RESTRICT
CREATE UNIQUE INDEX ´i´ ON ´made´ (´name´(10), ´years´) USING BTREE
DROP INDEX ´i´ ON ´made´
create fulltext index words on made (name)
select id from made where match (name) against ('x' in boolean mode)
show create table made
show create table child
describe made
truncate table child
rename table child to renamed
DROP TABLE IF EXISTS ´renamed´, made CASCADE
create table made as select id, code + 0, concat(name, "x") from pets
select * from made
create table child like made
drop table made, child
start transaction read only
savepoint ´s1´
rollback to savepoint s1
release savepoint s1
commit
`;

const PREPARED: Case[] = [
  ['select * from pets where id = ?', 3],
  ['select * from pets where code = ?', 2],
  ['select id from pets where code = ?', '2.0'],
  ['select * from pets where name = ? or name <=> ?', 'Žofie', null],
  ['select ?, ? + 1, concat(?, "a") from pets order by id limit ?', 'a', 1, 'b', '2'],
  ['select p.id from pets p join toys t on t.ref = p.id where t.code in (?, ?) and p.id > ?', 1, '2', 0],
  ['select id from pets where id in (select ref from toys where value * 2 > ?)', 1],
  ['update pets set name = ? where code between ? and ?', "it's", 1, 3],
  ['insert into pets (id, name) values (?, ?) on duplicate key update name = ?', 1, 'a', 'b'],
  ['delete from toys where id = ?', 1],
];

const MYSQL_ONLY = lines`
values row(1, "a"), row(2, 'b')
select p.id, x.n from pets p, lateral (select count(*) n from toys t where t.ref = p.id and t.code + 0 >= 0) x
select id, doc->'$.a', doc->>'$.a', 1 member of (json_array(value)) from pets
select a, b from (select id, code + 0 from toys) x (a, b)
select id from toys order by code + 0, id
select code + 0 k, count(*) from toys group by k
select id from pets for share
select p.id from pets p join toys t on t.ref = p.id for update of p
select p.id from pets p left join toys t on t.ref = p.id for update of t skip locked for share of p nowait
insert into pets (id, name) values (1, 'n'), (50, 'm') as fresh on duplicate key update name = fresh.name
insert into pets (id, value) values (1, 7) as fresh (a, b) on duplicate key update value = b + a
with x as (select ref from toys where code + 0 > 1) update pets set value = 5 where id in (select ref from x)
with x as (select id from kinds) delete from toys where id in (select id from x) and code + 0 > 0
delete from toys t where t.code + 0 > 1
`;

/** MySQL lacks this syntax, or answers in a way that docs/mysql.md lists. */
const NOT_ON_MYSQL = [
  /\breturning\b|values \(1(, "a")?\)(\)|, \(2)|percentile_cont|json_arrayagg|fetch (first|next)|wait 5|crc32c|rows examined/,
  /\/\*\+ hint|\$b\.id|^(select \* from \(|with x as \()select (concat\("a", "a"|id \+ \/\* a)|concat\("\0"\)/,
];

export const WRITTEN: Case[] = [
  ...READS,
  ...PROPAGATED,
  ...READ_EARLY,
  ...LONG,
  ...WRITES,
  ...(IS_MYSQL ? MYSQL_ONLY : []),
  ...PREPARED,
  ...DEFINITIONS,
].filter((each) => !IS_MYSQL || !NOT_ON_MYSQL.some((pattern) => pattern.test(String([each].flat()[0]))));

/** The server runs these, and the forwarder does not. They count towards the share that is refused. */
export const REFUSED = lines`
update pets join kinds using (id) set pets.value = kinds.ref
select {d '2024-01-01'}, {fn concat('a', 'b')}
update pets p left join notes n on n.id = p.id set p.value = 1, n.value = 2
`;

/** Near to what is accepted, but each could reach a table that was not asked about. */
export const UNSEEN = lines`
select next value for share
select previous value for share
select not .pets.id from pets
select substring(next value for s)
select id from kinds for system_time all, pets
select id from kinds k unknown_words, pets
delete k from kinds k unknown_words, pets
select id from kinds group by id having (select 1 from secrets)
select percentile_cont(0.5) within group (order by (select 1 from secrets)) over () from kinds
create table made (a text, key k using btree ((load_file('x'))))
create table made (a int default hash(1))
`;

/** The server fails each of these. */
export const MISTAKES = lines`
select nothing from pets
select id from pets, toys
select * from pets p join toys p
select pets.id from pets p
select (select id from pets)
select id from pets where count(*) > 1
select id from pets union select id, ref from toys
select value + 9223372036854775807 from pets
select from pets
select id from pets where
select id, from pets
select 'a
insert into pets (id) values (1)
update pets set id = 1 where id = 2
update pets set value = 'x'
update pets set nothing = 1
`;
