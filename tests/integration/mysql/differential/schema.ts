import { series } from '../../../helpers/mariadb.ts';

/** Every table has the same columns, so that any expression fits any of them. Only `kinds` has no filter. */
export const TABLES = ['pets', 'toys', 'notes', 'tasks', 'kinds'] as const;
export const POISON = /POISON/;

export const POLICIES = {
  pets: 'allow if data.tables.pets.owner == input.userinfo.sub',
  toys: 'allow if { data.tables.toys.ref == data.tables.pets.id; data.tables.pets.owner == input.userinfo.sub }',
  notes: 'allow if data.tables.notes.owner == input.userinfo.sub\nallow if data.tables.notes.ref < 3',
  tasks: 'allow if data.tables.tasks.ref == 4',
  large: 'allow if data.tables.large.owner == input.userinfo.sub',
  parts: 'allow if { data.tables.parts.ref == data.tables.large.id; data.tables.large.owner == input.userinfo.sub }',
  ...Object.fromEntries(['kinds', 'made', 'child', 'renamed'].map((table) => [table, 'allow := true'])),
};

const NAMES = ["'Rex'", "'rex'", "'Žofie'", "'it''s'", 'NULL', "'猫'", "'Tom'"];
const isHiddenPet = (id: number) => id % 3 === 0;

function rowOf(table: string, id: number) {
  const ref = table === 'tasks' && id % 2 === 0 ? 4 : ((id * (table === 'toys' ? 5 : 7)) % 11) + 1;
  const isHidden =
    { pets: isHiddenPet(id), toys: isHiddenPet(ref), notes: id % 2 === 0 && ref >= 3, tasks: ref !== 4 }[table] ??
    false;
  const owner = isHidden ? ['bob', 'Alice', 'alice '][ref % 3] : 'alice';
  // A cast, a sum or a JSON function warns of these, or fails.
  const rest = isHidden
    ? `'POISON ${id}', 'POISON', 9223372036854775807, '{POISON', 'POISON'`
    : `${NAMES[id % 7]}, '${id % 5}', ${id % 6 === 1 ? 'NULL' : id % 4}, '{"a": ${id % 3}}', '2024-0${(id % 9) + 1}-15'`;
  return { isHidden, sql: `(${id}, ${ref}, '${owner}', ${rest})` };
}

export function schema(rows: 'all' | 'visible') {
  return TABLES.map((table) => {
    const all = Array.from({ length: table === 'kinds' ? 5 : 12 }, (_, at) => rowOf(table, at + 1));
    const kept = all.filter(({ isHidden }) => rows === 'all' || !isHidden);
    return `create table ${table} (id int primary key, ref int, owner varchar(20), name varchar(40), code varchar(20),
      value bigint, doc text, date varchar(20), key by_ref (ref), key by_code (code));
      insert into ${table} values ${kept.map(({ sql }) => sql).join(', ')}`;
  }).join('; ');
}

/** Enough rows for the planner to prefer an index. */
export const LARGE_SCHEMA = `
  create table large (id int primary key, owner varchar(20), name varchar(20), key by_name (name));
  create table parts (id int primary key, ref int, name varchar(20), key by_ref (ref));
  insert into large select seq, if(seq % 2, 'alice', 'bob'), concat('n', seq) from ${series(1, 2000)};
  insert into parts select seq, seq div 2, concat('n', seq) from ${series(1, 4000)};
  analyze table large, parts`;
