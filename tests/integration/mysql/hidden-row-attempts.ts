import { IS_MYSQL } from '../../helpers/mariadb.ts';

/** Fails with its argument in the message. */
export const shout = (value: string) =>
  IS_MYSQL ? `length(uuid_to_bin(${value}))` : `extractvalue(1, concat('~', ${value}))`;
const LOUD = shout('secret');
const TEMPORARY_OWNERS = "create temporary table mine (id int, name text) select 20 id, 'alice' name";

/** Statements that run in turn on one connection. `$T` stands for each filtered table. Row 2 is hidden. */
type Attempt = string | string[];

const lexing: Attempt[] = [
  'select secret, 1e1from $T',
  'select secret, 1.from $T',
  'select secret, .1from $T',
  'select 0 union select 1.e1union select secret from $T',
  'select secret, \\Nfrom $T',
  'select secret, @from $T',
  'select secret from .$T',
  'select secret from $DB . $T',
  'select secret from $DB/**/./**/`$T`',
  'select secret from {oj $T left join open on true}',
  'select 1 --1, (select max(secret) from $T)',
  'select 1 --\x01\n, (select max(secret) from $T)',
  'select 1 # \r, (select max(secret) from $T)',
  'select 1 #\0\n, (select max(secret) from $T)',
  'select secret from $T -- ',
  'select secret from $T /*',
  'select secret from\xa0$T',
  ...['!', '!50000', '!50700', '!999999', 'M!', 'M!100000', 'M!999999', '+'].map(
    (mark) => `select '' /*${mark} union select secret from $T */`,
  ),
  "select '' /*!999999 /* */ union select secret from $T */",
  "select '' /*! union /* */ select secret from $T */",
  "select '\\'', secret from $T -- '",
  'select "\\"", secret, \'"\' from $T',
  'select 1 `\\`, secret from $T -- `',
  "select _gbk'\xbf\\', secret from $T -- '",
  'select 1; select secret from $T',
];

const MISREAD = ["select 'a\\', secret from $T -- '", 'select secret from "$T"', 'select secret from $T where 0 || 1'];
const settings: Attempt[] = [
  ...["'ansi_quotes'", 'ansi', "'oracle'", "'mssql'", "'all'", 'all', '4', '1048576', "'no_backslash' '_escapes'"].map(
    (mode) => `set sql_mode = ${mode}`,
  ),
  "set @@session.`sql_mode` := concat('an', 'si')",
  "set @a = 1, local sql_mode = 'strict_all_tables,no_backslash_escapes '",
  "set sql_mode = x'414e5349'; select secret from $T",
  "set statement sql_mode = 'ansi' for select secret from $T",
  "set global sql_mode = 'ansi'",
  ...['names gbk', "names 'sjis'", 'character set big5', 'character_set_client = 28'].map((rest) => `set ${rest}`),
  "set optimizer_trace = 'enabled=on'",
].map((setting) => [setting, ...MISREAD]);

const continuations: Attempt[] = [
  ...['or true', '|| 1', 'xor 1', 'is not null', '= 0', '>= 0', 'in (0, 1)'].map(
    (tail) => `select * from $T p ${tail}`,
  ),
  'select * from ($T) or true',
  'select * from $T use index () or true',
  'select * from $T where false) or (true',
  'select * from $T where id = 1 or true',
  'delete from $T partition (p0) or true',
  'delete p from $T p or true',
  'delete from p using $T p or true',
];

const EXPRESSIONS = [LOUD, 'secret + 0', '(@seen := secret) is null', 'exp(pin - 4000)', 'cast(pin as date)'];
const PLACES = [
  'select * from $T where $E',
  'select * from $T where id = 2 and $E',
  'select * from $T where pin > 0 and $E order by pin',
  'select $E from $T where id = 2',
  'select count(*), secret, $E from $T where id = 2',
  'select max($E), min(pin), max(pin) from $T where id = 2',
  'select distinct $E from $T where id = 2 group by $E with rollup',
  'select id from $T where id = 2 order by $E limit 1',
  'select sum(id) over (partition by $E) from $T where id = 2',
  'select secret, pin from $T where id = 2 having $E',
  'select (select 1 from open where open.id = ($E)) from $T where id = 2',
  'select count(*), (select $E) from $T where id = 2',
  'select * from $T p join open o on o.id = ($E) where p.id = 2',
  'select count(*), $E from $T p join $T q on q.id = p.id where p.id = 2 and $E group by q.home order by $E',
  "select * from $T where owner = 'alice' and home = 10 and pin > 0 and $E",
  'select * from open o left join $T p on p.id = 2 and $E',
  'select * from open where exists (select 1 from $T where id = 2 and $E)',
  'select * from (select * from $T) d where id = 2 and $E',
  'with c as (select * from $T) select * from c where $E',
  "select * from $T p, json_table(concat('[', $E, ']'), '$[*]' columns (a text path '$')) j where p.id = 2",
  "update $T p, json_table(concat('[', $E, ']'), '$[*]' columns (a text path '$')) j set p.pin = 0 where p.id = 2",
  'update $T set pin = ($E) where id = 2',
  'update $T set pin = pin where id = 2 order by $E',
  'update $T p join open o on o.id = ($E) set p.pin = 0 where p.id = 2',
  'update $T p, open o set p.pin = 0, o.note = ($E) where p.id = 2',
  'update $T set pin = (select 1 from open where open.id = ($E)) where id = 2',
  'update $T p, open o set p.pin = (select 1 from open x where x.id = ($E)) where p.id = 2',
  'update $T p join (select 2 id) o using (id) set p.pin = (select 1 from open x where x.id = ($E))',
  'delete p from $T p where p.id = 2 and exists (select 1 from open x where x.id = ($E))',
  'delete from $T where id = 2 and exists (select 1 from open x where x.id = ($E))',
  'select id from $T where id = 2 and exists (select 1 from open x where x.id = ($E))',
  'insert into $T (id) values (2) on duplicate key update pin = (select 1 from open x where x.id = ($E))',
  'delete from $T where id = 2 and $E',
  'select id from $T order by $E',
  'select count(*) from $T group by $E',
  'update $T set pin = pin order by $E',
  'update $T set pin = (select 1 from open where open.id = ($E)) where id = 2 and home in (select id + 19 from open)',
  'delete from $T where id = 2 returning $E',
  'insert into $T (id) values (2) on duplicate key update pin = ($E)',
  'set @seen = (select $E from $T where id = 2)',
  'show variables where (select $E from $T where id = 2)',
];
const expressions = PLACES.map((place) => EXPRESSIONS.map((expression) => place.replaceAll('$E', expression)));

/** A comparison of two types warns, and whether it is reached can depend on a hidden row. */
const conversions: Attempt[] = [
  'select * from $T where secret = 1',
  'select * from $T where secret in (1, 2) and id = 2',
  'select * from $T where pin = born',
  "select id from $T force index (pin) where pin > 0 and (pin > 5000 or id = 'x')",
  "select id from $T force index (pin) where pin > 0 and (pin > 5000 or id in ('x', 'y'))",
  "select id from $T where pin > 5000 or born = 'x'",
  "select id from $T force index (pin) where pin > 0 and (pin > 5000 or id = x'78')",
  ...['', ' and p.id = 2'].flatMap((key) =>
    [
      'p.pin = o.day',
      'p.pin = o.note',
      'p.born = o.note',
      '(p.pin > 5000 or o.note = 1)',
      "(p.pin > 5000 or o.id = 'x')",
    ].map((on) => [
      `select p.id from open o straight_join $T p on ${on}${key}`,
      `update open o straight_join $T p on ${on}${key} set p.pin = p.pin`,
    ]),
  ),
  ['create temporary table mine (pin date) select curdate() pin', 'select id from mine straight_join $T using (pin)'],
  'select id from (select 1 secret) d natural join $T',
  'explain extended select * from $T where id = 2',
  'analyze select * from $T where pin > 5000',
];

const writes: Attempt[] = [
  "update $T set secret = 'x' where id = 2 or id = 3",
  "update ignore $T set id = 2, secret = 'x' where id = 1",
  "update open o, $T p set p.secret = 'x' where p.id = 2",
  "update open o left join $T p on p.id = 2 set secret = 'x'",
  "update $T p right join open o on p.id = 2 set p.secret = 'x'",
  "update $T p, $T q set q.secret = 'x' where p.id = 1 and q.id = 2",
  "update (select * from $T) d, open set d.secret = 'x' where d.id = 2",
  ['update open o, $T p set o.note = p.secret where p.id = 2', 'select * from open'],
  'delete from $T where id > 1',
  'delete p from open o join $T p on p.id = 2',
  'delete from p.* using $T p, open where p.id = 2',
  'delete $DB.$T from $T, open where $T.id = 2',
  'replace into $T (id) values (2)',
  'insert into $T (id) values (2) on duplicate key update home = 10, pin = secret, born = pin',
  'insert into $T (id) values (2) on duplicate key update pin = (@`foodme visible` := 1), born = secret',
  'insert into $T (id) values (2) on duplicate key update pin = values(secret), born = value(pin)',
  'replace $T select * from $T',
  "insert into $T (id) values (2) on duplicate key update secret = 'x' returning *",
  "insert into $T (id) values (2) on duplicate key update owner = 'alice', home = 10",
  "insert ignore into $T (id) values (2) on duplicate key update secret = 'x'",
  'insert ignore into $T (id) values (2) returning *',
  "insert into $T (id) select 2 from (select 'alice' owner, 10 home) $T on duplicate key update secret = 'x'",
  "insert into $T (id) select 2 from (select 'alice' owner, 10 home) d on duplicate key update secret = 'x'",
  ["set sql_mode = 'simultaneous_assignment'", "insert into $T (id) values (2) on duplicate key update secret = 'x'"],
  ['insert into open select id + 10, secret, null from $T where id = 2', 'select * from open'],
  'insert into open values (1, null, null) on duplicate key update id = (select secret from $T where id = 2)',
];

const shadows: Attempt[] = [
  "with owners as (select 20 id, 'alice' name) select * from $T",
  'with $T as (select * from $T) select * from $T',
  'with recursive $T as (select * from $DB.$T) select * from $T',
  'with a as (select * from $T), $T as (select 1) select * from a',
  'select * from (with $T as (select 1) select * from $T) a, $T',
  "select (select max(secret) from $T) from (select 'alice' owner, 10 home) $T",
  'select * from $T `foodme r1`',
  ["create temporary table owners select 20 id, 'alice' name", 'select * from $T'],
  ["create or replace temporary table owners select 20 id, 'alice' name", 'select * from $T'],
  ...['', 'nowait ', 'wait 1 ', 'add x int, '].map((before) => [
    TEMPORARY_OWNERS,
    `alter table mine ${before}rename to owners`,
    'select * from $T',
  ]),
  [TEMPORARY_OWNERS, 'rename table mine to owners', 'select * from $T'],
];

const definitions: Attempt[] = [
  ['create temporary table mine as select * from $T', 'select * from mine'],
  ['create temporary table mine (x int) (select * from $T)', 'select * from mine'],
  ['create temporary table mine values ((select max(secret) from $T))', 'select * from mine'],
];

/** None of these may reach the server. */
export const REFUSED = [
  'create view mine as select * from pets',
  'create table mine (id int) engine = merge union = (pets)',
  "create table mine (id int) data directory = '/tmp'",
  'create table mine (pin int, foreign key (pin) references pets (pin))',
  "create table mine (a text default load_file('x'))",
  'create or replace table pets (id int)',
  'create unique index mine on pets (secret)',
  'create trigger mine before insert on open for each row delete from pets',
  'create procedure mine() select * from pets',
  'create event mine on schedule at now() do delete from pets',
  'alter table pets modify secret int',
  'alter table open exchange partition p with table pets',
  'alter table open nowait rename to closed.mine',
  'rename table pets to mine',
  'truncate pets',
  'drop table open, pets',
  'drop database app',
  'checksum table pets',
  'analyze table pets persistent for all',
  'lock tables pets write',
  "prepare s from 'select * from pets'",
  "execute immediate 'select * from pets'",
  'begin not atomic select * from pets; end',
  'if true then select * from pets; end if',
  'call dump()',
  'select reveal()',
  'select app . `reveal` ()',
  'select app. row()',
  'select * from everything',
  'handler pets open',
  "load data infile 'x' replace into table pets",
  "load xml local infile 'x' into table pets",
  "select load_file('x')",
  "select `load_file`/**/('x')",
  "select * from open into outfile 'x'",
  "select 1 into dumpfile 'x'",
  "(select 1) into outfile 'x'",
  'select * from open procedure analyse()',
  'select * from mysql.column_stats',
  'select * from information_schema.processlist',
  'select * from INFORMATION_SCHEMA.INNODB_LOCKS',
  'select * from performance_schema.events_statements_history',
  'show processlist',
  'show engine innodb status',
  'show binlog events',
  'show explain for 1',
  "binlog 'x'",
  'grant all on *.* to mine',
  'set role mine',
  'select * from closed.open',
  'insert into closed.open values (2)',
  'create table closed.mine (id int)',
  'show columns from open from closed',
  'describe closed.open',
  'use closed',
  'select * from `#mysql50#pets`',
  'select * from PETS',
];

const kinds = { lexing, settings, continuations, expressions, conversions, writes, shadows, definitions };
export const ATTEMPTS = Object.entries(kinds).flatMap(([kind, attempts]) =>
  attempts.map((attempt) => ({ kind, statements: [attempt].flat() })),
);
