import { backendEnds, backendWaits } from '../helpers/activity.ts';
import { connect, currentUser } from '../helpers/sql.ts';
import { startStack } from '../helpers/stack.ts';
import { tryLogin, Wire } from '../helpers/wire.ts';
import { errorOf, frontend, rowsOf, typesOf } from '../helpers/wire-messages.ts';

/** All that the tests of sessions know about a database. */
export const postgres = {
  ...{ Wire, backendEnds, backendWaits, connect, currentUser, errorOf, frontend, rowsOf, tryLogin, typesOf },
  superuser: 'postgres',
  sql: {
    echo: 'select $1::int as n',
    sleep: 'select pg_sleep(600)',
    stream: 'select pg_sleep(0.01), repeat(1::text, 9000) from generate_series(1, 1e5)',
  },
  prepared: (sql: string, _number: number) => [frontend.statement(sql), frontend.sync()],

  async startStack() {
    const stack = await startStack({ postgres: { settings: { max_connections: '150' } } });
    return { ...stack, database: stack.postgres };
  },

  /** Makes the connection wait for news. Returns what makes the database send it some. */
  async listen(database, wire: Wire) {
    await wire.query('listen news');
    return () => database.query("notify news, 'too late'");
  },
};

export type Protocol = typeof postgres;
