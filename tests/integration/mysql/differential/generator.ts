import { IS_MYSQL } from '../../../helpers/mariadb.ts';
import { Dice } from '../../policy/differential/dice.ts';
import type { Case } from './pair.ts';
import { TABLES } from './schema.ts';

const GAPS = ['\n', '\t', '  ', ' /* where ) é */ ', " -- it's (\n", ' # from "\n', '/**/'];
const JOINS = ['join', 'inner join', 'left join', 'left outer join', 'right join', 'straight_join', 'cross join'];
/** Marks a constant that may become a parameter. */
const CONSTANT = /«(.*?)»/g;

type Scope = readonly string[];

/** Seeded statements whose results do not depend on the plan. On a visible row no expression warns or fails. */
export class Generator extends Dice {
  #aliases = 0;
  #ctes: string[] = [];

  statement(): Case {
    [this.#aliases, this.#ctes] = [0, []];
    const sql = this.#restyle(this.chance(0.2) ? this.#write() : this.#query());
    if (!this.chance(0.25)) return sql.replace(CONSTANT, '$1');
    const values = [...sql.matchAll(CONSTANT)].map(([, text]) => (text[0] === "'" ? text.slice(1, -1) : Number(text)));
    return [sql.replace(CONSTANT, '?'), ...values];
  }

  #restyle(sql: string) {
    const style = this.below(8);
    return sql.replace(/'[^']*'|"[^"]*"|\.\w+|\w+| /g, (piece, at) => {
      if (style === 0 && piece === ' ' && at > 7 && this.chance(0.2)) return this.pick(GAPS);
      if (style === 1 && /^[a-z_]+$/.test(piece) && !(TABLES as Scope).includes(piece)) return piece.toUpperCase();
      return style === 2 && /^\.[a-z]/.test(piece) ? `.\`${piece.slice(1)}\`` : piece;
    });
  }

  #one = (...makers: (() => string)[]) => this.pick(makers)();
  #alias = () => `t${++this.#aliases}`;
  #key = (scope: Scope) => `${this.pick(scope)}.${this.pick(['id', 'ref'])}`;

  #number(scope: Scope, depth: number): string {
    const t = this.pick(scope);
    const plain = () =>
      this.pick([
        `${t}.id`,
        `${t}.ref`,
        `${t}.value`,
        `${t}.value * 2`,
        `${t}.code + 0`,
        `cast(${t}.code as signed)`,
        `month(${t}.date)`,
        `json_length(${t}.doc)`,
        `coalesce(${t}.value + 1, -1)`,
        `length(concat(${t}.name, "é"))`,
      ]);
    if (depth <= 0 || this.chance(0.75)) return plain();
    return this.#one(
      () => `case when ${this.#condition(scope, depth - 1)} then ${plain()} else 0 end`,
      () => `if(${this.#condition(scope, depth - 1)}, 1, ${plain()})`,
      () => `(${this.#subquery(scope, depth - 1, (own) => `max(${this.#number(own, 0)})`)})`,
    );
  }

  #condition(scope: Scope, depth: number): string {
    const t = this.pick(scope);
    const comparison = () => this.pick(['=', '<', '>=', '<>', '<=>', '!=']);
    if (depth <= 0 || this.chance(0.45))
      return this.#one(
        () => `${t}.id = «${this.below(12) + 1}»`,
        () => `${this.#key(scope)} ${comparison()} «${this.below(12)}»`,
        () => `${this.#number(scope, 0)} ${comparison()} «${this.below(5)}»`,
        () => `${t}.code ${comparison()} «${this.pick(['2', "'2'"])}»`,
        () => `${t}.code ${comparison()} ${this.#key(scope)}`,
        () => `${t}.ref ${this.pick(['', 'not '])}between «2» and «${this.below(12)}»`,
        () => `${t}.id ${this.pick(['', 'not '])}in («3», 4, «${this.below(12)}»)`,
        () => `${t}.name like «'${this.pick(['R%', '%o%', 'P%'])}'»`,
        () => `${t}.value is ${this.pick(['', 'not '])}null`,
        () => `${t}.date > date '2024-03-01'`,
      );
    const inner = () => this.#condition(scope, depth - 1);
    const column = (own: Scope) => this.#number(own, 0);
    return this.#one(
      () => `${inner()} and ${inner()}`,
      () => `${inner()} ${this.pick(['and', 'or', 'xor', '&&'])} ${inner()}`,
      () => `${this.pick(['', 'not '])}(${inner()} or ${inner()})`,
      () => `${this.pick(['', 'not '])}exists (${this.#subquery(scope, depth - 1, () => '1')})`,
      () => `${column(scope)} ${this.pick(['in', 'not in', '> any', '<= all'])} (${this.#subquery(scope, 0, column)})`,
    );
  }

  #subquery(outer: Scope, depth: number, output: (own: Scope) => string) {
    const { sql, scope } = this.#from(depth, 1);
    const link = this.maybe(0.6, () => `${this.#key(scope)} = ${this.#key(outer)} and `);
    return `select ${output(scope)} from ${sql} where ${link}${this.#condition(scope, depth)}`;
  }

  #rows(depth: number): string {
    const { sql, scope } = this.#from(depth, 2);
    return `select ${this.maybe(0.2, () => 'distinct ')}${this.pick(scope)}.* from ${sql}${this.#where(scope, depth)}`;
  }

  #source(depth: number, alias: string) {
    if (depth > 0 && this.chance(0.15)) return `(${this.#rows(depth - 1)}) ${alias}`;
    if (this.#ctes.length > 0 && this.chance(0.5)) return `${this.pick(this.#ctes)} ${alias}`;
    const hint = this.maybe(0.1, () => ` ${this.pick(['use', 'force', 'ignore'])} index (by_code)`);
    return `${this.pick(TABLES)} ${this.pick(['', 'as '])}${alias}${hint}`;
  }

  #from(depth: number, most: number) {
    const scope = [this.#alias()];
    let sql = this.#source(depth, scope[0]);
    for (let more = this.below(most); more > 0; more--) {
      const alias = this.#alias();
      const link = `${this.#key([alias])} = ${this.#key(scope)}`;
      scope.push(alias);
      const extra = this.maybe(0.35, () => ` and ${this.#condition(scope, 0)}`);
      sql += ` ${this.pick(JOINS)} ${this.#source(depth, alias)} on ${link}${extra}`;
    }
    return { sql, scope };
  }

  #where = (scope: Scope, depth: number) => this.maybe(0.8, () => ` where ${this.#condition(scope, depth)}`);

  /** It has two columns. */
  #select(depth: number) {
    const { sql, scope } = this.#from(depth, 3);
    const from = `from ${sql}${this.#where(scope, depth)}`;
    const [first, plain] = [this.#number(scope, depth), this.#number(scope, 0)];
    const aggregate = `${this.pick(['sum', 'min', 'max', 'count'])}(${plain})`;
    const having = this.maybe(0.5, () => ` having ${this.pick(['(count(*) > 1)', 'k > 1', `${aggregate} > 0`])}`);
    return this.pick([
      `select ${first}, ${plain} ${from}`,
      `select ${first} as k, ${this.#key(scope)} v ${from}`,
      `select distinct ${first}, ${plain} ${from}`,
      `select count(*), ${aggregate} ${from}`,
      `select ${this.#number(scope, 0)} k, ${aggregate} ${from} group by k${having}`,
      `select ${plain}, ${aggregate} over (partition by ${this.#key(scope)}) ${from}`,
      `select ${first}, rank() over (order by ${plain}) ${from}`,
    ]);
  }

  #query() {
    const cte = this.maybe(0.15, () => `with c1 as (${this.#rows(1)}) `);
    if (cte) this.#ctes.push('c1');
    const operator = this.pick(['union', 'union all', 'except', 'intersect']);
    const body = this.chance(0.15) ? `${this.#select(1)} ${operator} ${this.#select(1)}` : this.#select(this.below(3));
    const order = this.maybe(0.3, () => ` order by 1 desc, 2${this.maybe(0.5, () => ' limit «4»')}`);
    return cte + body + order + this.maybe(0.05, () => this.pick([' for update', ' lock in share mode']));
  }

  #write() {
    const table = this.pick(TABLES);
    const other = this.pick(TABLES.filter((each) => each !== table));
    const joined = () =>
      `${table} t8 ${this.pick(['join', 'left join'])} ${other} t9 on t9.id = t8.ref and ${this.#condition(['t8', 't9'], 0)}`;
    const limit = this.maybe(0.3, () => ' order by code + 0, id limit 2');
    return this.#one(
      () => `update ${table} set value = ${this.#number([table], 0)}${this.#where([table], 2)}${limit}`,
      () =>
        `delete from ${table}${this.#where([table], 2)}${limit}${this.maybe(IS_MYSQL ? 0 : 0.3, () => ' returning id, code + 0')}`,
      () => `update ${joined()} set t8.value = ${this.#number(['t9'], 0)}${this.#where(['t8', 't9'], 1)}`,
      () => `delete t8 from ${joined()}${this.#where(['t8', 't9'], 0)}`,
      () => `insert into ${table} (id, value) select t9.id + 100, t9.code from ${other} t9${this.#where(['t9'], 2)}`,
    );
  }
}
