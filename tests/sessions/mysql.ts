import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { connectMysql, IS_MYSQL, ROOT, series, startMariadbStack } from '../helpers/mariadb.ts';
import { commands, errorIn, LATEST, MysqlWire, type Reply, textRows } from '../helpers/mysql-wire.ts';
import { eventually } from '../helpers/wait.ts';
import type { Protocol } from './postgres.ts';

type Replies = Reply[] & { isLast?: boolean };

/** The protocol has no severity, so an error counts as fatal when the connection is seen to end after it. */
class Wire extends MysqlWire {
  async query(sql: string): Promise<Replies> {
    const replies = await super.query(sql);
    const isLast = errorIn(replies) && !(await this.send(commands.ping()).next());
    return Object.assign(replies, { isLast });
  }

  async untilClosed(): Promise<Replies> {
    return Object.assign(await super.untilClosed(), { isLast: true });
  }

  /** Up to the first row: its count of columns, their definitions, and the mark after them come first. */
  async until() {
    const { payload } = await this.next();
    for (let left = payload[0] + 2; left > 0; left--) await this.next();
  }
}

function errorOf(replies: Replies) {
  const error = errorIn(replies);
  return error && { ...error, code: error.sqlstate, severity: replies.isLast ? 'FATAL' : 'ERROR' };
}

const stateOf = (database, wire: Wire) =>
  database.query(`select state from information_schema.processlist where id = ${wire.threadId}`);
const backendWaits = (database, wire: Wire, state = 'User sleep') =>
  eventually(async () => expect(await stateOf(database, wire)).toEqual([{ state }]));

export const mysql = {
  Wire: {
    async login(target, user: string) {
      const wire = await Wire.login(target, user);
      await wire.learnThreadId();
      return wire;
    },
  },
  errorOf,
  backendWaits,
  backendEnds: (database, wire: Wire) => eventually(async () => expect(await stateOf(database, wire)).toEqual([])),
  frontend: commands,
  rowsOf: textRows,
  typesOf: (replies: Replies) => replies.map(({ payload }) => (payload[0] === 0xff ? 'E' : '?')).join(''),
  superuser: ROOT.user,
  sql: {
    echo: 'select cast(? as signed) as n',
    sleep: 'select sleep(600)',
    stream: `select sleep(0.01), repeat(1, 9000) from ${series(1, 100_000)}`,
  },
  prepared: (sql: string, number: number) => [commands.prepare(sql), commands.execute(IS_MYSQL ? number : LATEST)],

  async startStack() {
    const stack = await startMariadbStack();
    return { ...stack, database: stack.mariadb };
  },

  async connect(target, user: string) {
    const client = await connectMysql(target, user);
    return { query: async (sql: string, values = []) => ({ rows: (await client.execute(sql, values))[0] }) };
  },

  async currentUser(target, user: string) {
    const client = await connectMysql(target, user);
    const [[{ name }]] = await client.query('select current_user() name').finally(() => client.end());
    return name.split('@')[0];
  },

  async tryLogin(target, user: string, { sql = 'select 1' } = {}) {
    const wire = await Wire.open(target);
    const answer = await wire.hello({ user }, commands.query(sql));
    const error = errorOf([answer]) ?? errorOf(await wire.answer());
    wire.close();
    return error;
  },

  /** The server sends nothing unasked, so the news is a lock that comes free. */
  async listen(database, wire: Wire) {
    const [holder, lock] = [await database.connect(), `select get_lock('${randomUUID()}', 600)`];
    await holder.query(lock);
    await backendWaits(database, wire.send(commands.query(lock)), 'User lock');
    return () => holder.end();
  },
} as unknown as Protocol;
