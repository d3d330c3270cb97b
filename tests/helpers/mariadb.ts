import { join } from 'node:path';
import mysql from 'mysql2/promise';
import type { Certificate } from './certificates.ts';
import { onCleanup, temporaryDirectory } from './cleanup.ts';
import { type Settings, startFoodme } from './foodme.ts';
import { startIdp } from './idp.ts';
import { startLocalServer } from './local-server.ts';
import { isRoot } from './packages.ts';
import { LOOPBACK } from './ports.ts';
import { mustRun, startProcess } from './process.ts';
import { startRedis } from './redis.ts';
import { sourceOf } from './suite.ts';

export const ROOT = { user: 'admin', password: 'admin-password' };

/** `npm run test:mysql` puts MySQL in MariaDB's place. */
export const IS_MYSQL = process.env.FOODME_TEST_SERVER === 'mysql';

const TYPE = IS_MYSQL ? 'mysql' : 'mariadb';
const INSTALL_OPTIONS = ['--skip-test-db', '--skip-name-resolve', '--auth-root-authentication-method=normal'];
const MYSQL_OPTIONS = ['--innodb-redo-log-capacity=8M', '--innodb-doublewrite=off', '--skip-log-bin', '--mysqlx=off'];

type Target = { port: number; socketPath?: string };
type Options = { tls?: Certificate; args?: string[] };

/** A table whose column `seq` counts from `first` to `last`. */
export const series = (first: number, last: number) =>
  `(select at + ${first - 1} as seq from json_table(concat('[0', repeat(',0', ${last - first}), ']'), '$[*]' columns (at for ordinality)) j) series`;

/** A mysql2 connection to a forwarder or a database, closed at clean-up. */
export async function connectMysql({ port, socketPath }: Target, user: string, options: mysql.ConnectionOptions = {}) {
  // MySQL itself needs this without TLS. A forwarder must not.
  const direct = socketPath && { allowPublicKeyRetrieval: true };
  const client = await mysql.createConnection({ host: LOOPBACK, port, user, database: 'app', ...direct, ...options });
  // Tests end connections on purpose, and see that in their next query.
  client.on('error', () => {});
  onCleanup(() => client.destroy());
  return client;
}

/** A throwaway MariaDB with an empty database `app`. `args` go to the server. */
export async function startMariadb({ tls, args = [] }: Options = {}) {
  const directory = await temporaryDirectory();
  const program = join(sourceOf('mariadb'), IS_MYSQL ? 'mysqld' : 'mariadbd');
  const shared = [
    '--no-defaults',
    `--datadir=${join(directory, 'data')}`,
    // A server that starts deletes the temporary tables that it finds, whoever made them.
    `--tmpdir=${directory}`,
    ...(IS_MYSQL ? MYSQL_OPTIONS : ['--innodb-log-file-size=4M']),
    '--innodb-buffer-pool-size=32M',
    '--innodb-flush-method=nosync',
    ...(isRoot ? ['--user=root'] : []),
    ...args,
  ];
  const socketPath = join(directory, 'socket');
  if (IS_MYSQL) await mustRun(program, [...shared, '--initialize-insecure']);
  else await mustRun(join(program, '../../bin/mariadb-install-db'), [...shared, ...INSTALL_OPTIONS]);
  const plain = IS_MYSQL ? '--tls-version=' : '--skip-ssl';
  const encryption = tls ? [`--ssl-cert=${tls.certFile}`, `--ssl-key=${tls.keyFile}`] : [plain];
  const own = [
    `--bind-address=${LOOPBACK}`,
    `--socket=${socketPath}`,
    '--skip-name-resolve',
    '--character-set-server=utf8mb4',
    '--innodb-flush-log-at-trx-commit=0',
    '--max-allowed-packet=64M',
  ];
  const server = await startLocalServer(/ready for connections/, (port, output) =>
    startProcess(program, [...shared, ...own, ...encryption, `--port=${port}`], {
      output,
    }),
  );

  const root = await mysql.createConnection({ socketPath, user: 'root', multipleStatements: true });
  await root.query(`create database app; create user ${ROOT.user} identified by '${ROOT.password}';
    grant all on *.* to ${ROOT.user} with grant option; drop user if exists root@'127.0.0.1', root@'::1'`);
  await root.end();
  const connect = (database = 'app') =>
    connectMysql({ ...server, socketPath }, ROOT.user, { ...ROOT, database, multipleStatements: true });

  /** Runs SQL as the administrator, directly, and returns the last statement's rows. */
  async function query(sql: string, database = 'app') {
    const client = await connect(database);
    const [results, fields] = await client.query(sql).finally(() => client.end());
    return Array.isArray(fields) && !fields[0]?.name ? results.at(-1) : results;
  }

  const settings = {
    DESTINATION_TYPE: TYPE,
    DESTINATION_HOST: LOOPBACK,
    DESTINATION_PORT: server.port,
    DESTINATION_USERNAME: ROOT.user,
    DESTINATION_PASSWORD: ROOT.password,
  };
  return { ...server, socketPath, connect, query, settings };
}

/** As `startStack`, with MariaDB. */
export async function startMariadbStack(options: { mariadb?: Options; idp?: Parameters<typeof startIdp>[0] } = {}) {
  const [mariadb, redis, idp] = await Promise.all([startMariadb(options.mariadb), startRedis(), startIdp(options.idp)]);
  const shared = { ...idp.settings, REDIS_URL: redis.url, DESTINATION_TYPE: TYPE };
  return {
    mariadb,
    redis,
    idp,
    broker: (settings?: Settings) => startFoodme('broker', { ...shared, ...settings }),
    forwarder: (settings?: Settings) => startFoodme('forwarder', { ...shared, ...mariadb.settings, ...settings }),
    serve: (settings?: Settings) => startFoodme('serve', { ...shared, ...mariadb.settings, ...settings }),
  };
}
