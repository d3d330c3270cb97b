import { createHash } from 'node:crypto';
import { isRefusal, quoted, Refusal } from '../../../shared/errors/refusal.ts';
import { derivedPassword } from '../../../shared/roles/derived-account.ts';
import { roleRefused } from '../../../shared/roles/role-claim.ts';
import type { Runtime } from '../../../shared/runtime.ts';
import { USERNAME_PREFIX } from '../../../shared/sessions/usernames.ts';
import { ident, literal } from '../../../shared/sql/mysql/quote.ts';
import { serverOf } from '../codec/handshake.ts';
import { type Account, logIn, type Session } from '../upstream/authenticate.ts';
import { DatabaseError, Upstream } from '../upstream/upstream.ts';
import { type DatabaseLogin, lacksDatabaseAccess, provision } from './establish.ts';

/** MariaDB lets such an account in, and refuses its first query. */
const PASSWORD_EXPIRED = 1820;
const LACKS_PRIVILEGE = 1227;
const OWN_HOST = "SUBSTRING_INDEX(CURRENT_USER(), '@', -1)";

/** Servers store it, so it never changes. MySQL allows 32 characters, of which the hash needs most. */
export function derivedUser(role: string): string {
  return `${USERNAME_PREFIX}as_${createHash('sha256').update(role).digest('hex').slice(0, 26)}`;
}

/** The server gives these names another meaning, or trims them into another role's. */
export function assertAssumable(role: string): void {
  if (/^(public|none)$/i.test(role) || role !== role.trim())
    throw roleRefused(`the role ${quoted(role)} is reserved, or has a space at an end`);
}

/** The account is new, its role was dropped, or someone has changed its password, its default or its grants. */
const isRepairable = (error: unknown): boolean =>
  isRefusal(error, 'database_login_failed', 'role_refused') ||
  lacksDatabaseAccess(error) ||
  (error instanceof DatabaseError && error.number === PASSWORD_EXPIRED);

/** Logs in as a derived account that has nothing but the person's role, as its default. The server does the rest. */
export async function logInAsDerivedAccount(login: DatabaseLogin, role: string): Promise<void> {
  const { runtime, session } = login;
  await enter(runtime, login.nextUpstream(), role, session).catch(async (error) => {
    if (!isRepairable(error)) throw error;
    await provision(login, `role:${role}`, (admin) => repair(runtime, admin, role));
    await enter(runtime, login.nextUpstream(), role, session).catch((cause) => {
      if (!lacksDatabaseAccess(cause)) throw cause;
      throw roleRefused(`the role ${quoted(role)} may not use the database ${quoted(session.database.toString())}`);
    });
  });
}

const accountOf = ({ settings }: Runtime, role: string): Account => ({
  user: derivedUser(role),
  password: derivedPassword(role, settings),
});

async function enter(runtime: Runtime, upstream: Upstream, role: string, session?: Session): Promise<void> {
  const account = accountOf(runtime, role);
  await logIn(runtime, upstream, account, session);
  const query = (sql: string) => upstream.withTimeout(() => upstream.query(sql));
  const [[current, host] = []] = await query(`SELECT HEX(CONVERT(CURRENT_ROLE() USING utf8mb4)), ${OWN_HOST}`);
  const { isMariaDb } = serverOf(upstream.greeting);
  const expected = isMariaDb ? role : `${ident(role)}@\`%\``;
  if (Buffer.from(current ?? '', 'hex').toString() !== expected)
    throw roleRefused(`the derived account does not act as the role ${quoted(role)}`);
  // For CURRENT_USER, MySQL lists the role's grants as the account's own.
  const grantee = isMariaDb ? 'CURRENT_USER' : `${ident(account.user)}@${ident(host ?? '')}`;
  const lines = (await query(`SHOW GRANTS FOR ${grantee}`)).map(([line]) => line ?? '');
  if (!holdsOneRoleOnly(lines.filter((line) => line.startsWith('GRANT ') && line.includes(account.user)))) {
    const hint = `Drop the account ${account.user}, and the forwarder makes it again.`;
    throw roleRefused(`the derived account has been granted more than the role ${quoted(role)}`, hint);
  }
}

/** Every account has a line for USAGE. MySQL lists all of an account's roles on one line. */
function holdsOneRoleOnly(grants: string[]): boolean {
  const isWider = (line: string): boolean => / WITH (GRANT|ADMIN) OPTION\b|@`[^`]*`,`/.test(line);
  return (
    grants.length === 2 && grants.some((line) => line.startsWith('GRANT USAGE ON *.* TO ')) && !grants.some(isWider)
  );
}

/** Setting up takes the role away for a moment, so a login that waited leaves alone what another has repaired. */
async function repair(runtime: Runtime, admin: Upstream, role: string): Promise<void> {
  async function aside(work: (upstream: Upstream) => Promise<unknown>): Promise<void> {
    const upstream = Object.assign(new Upstream(runtime), { address: admin.address });
    await work(upstream).finally(() => upstream.close());
  }
  try {
    return await aside((upstream) => enter(runtime, upstream, role));
  } catch (error) {
    if (!isRepairable(error)) throw error;
  }
  const account = accountOf(runtime, role);
  try {
    await setUp(admin, account, role);
    // For another account, MariaDB would ask for UPDATE on all of mysql.*.
    if (serverOf(admin.greeting).isMariaDb)
      await aside(async (own) => {
        await logIn(runtime, own, account);
        await own.withTimeout(() => own.query(`SET DEFAULT ROLE ${ident(role)}`));
      });
  } catch (cause) {
    if (!(cause instanceof DatabaseError)) throw cause;
    throw new Refusal('database_login_failed', `the forwarder could not set up a login for the role ${quoted(role)}`, {
      hint: "Its account needs CREATE USER and that role WITH ADMIN OPTION, and on MySQL also SELECT on mysql.user. The forwarder's log has the error.",
      cause,
    });
  }
}

/** SQL for whether this is a role, and on MariaDB one that the account may grant. */
export function isGrantable({ greeting }: Upstream, role: string): string {
  // MySQL grants any account as if it were a role, root included.
  const roles = serverOf(greeting).isMariaDb
    ? "information_schema.APPLICABLE_ROLES WHERE IS_GRANTABLE = 'YES' AND HEX(ROLE_NAME)"
    : "mysql.user WHERE Host = '%' AND account_locked = 'Y' AND authentication_string = '' AND HEX(User)";
  return `EXISTS (SELECT 1 FROM ${roles} = HEX(${literal(role)}))`;
}

const notGrantable = (role: string): Refusal =>
  roleRefused(
    `the role ${quoted(role)} does not exist, or the forwarder may not grant it`,
    "The forwarder's account needs the role WITH ADMIN OPTION.",
  );

/** The account can log in from wherever the forwarder's own can, and no wider. A lock or a limit on it stays. */
async function setUp(admin: Upstream, { user, password = '' }: Account, role: string): Promise<void> {
  const { isMariaDb } = serverOf(admin.greeting);
  const [[host, found] = []] = await admin.query(`SELECT ${OWN_HOST}, ${isGrantable(admin, role)}`);
  if (found !== '1') throw notGrantable(role);
  const derived = `${ident(user)}@${ident(host ?? '')}`;
  // Hashed here where the server takes that, so that the password is in no statement log.
  const sha1 = (bytes: string | Buffer): Buffer => createHash('sha1').update(bytes).digest();
  const identified = `IDENTIFIED BY ${isMariaDb ? `PASSWORD '*${sha1(sha1(password)).toString('hex').toUpperCase()}'` : literal(password)}`;
  const statements = [
    `CREATE USER IF NOT EXISTS ${derived} ${identified}`,
    // MySQL then lets nobody change the password who does not know it.
    `ALTER USER ${derived} ${identified} PASSWORD EXPIRE NEVER${isMariaDb ? '' : ' PASSWORD REQUIRE CURRENT'}`,
    `REVOKE ALL PRIVILEGES, GRANT OPTION FROM ${derived}`,
  ].join('; ');
  const grant = `GRANT ${ident(role)} TO ${derived}`;
  if (isMariaDb) {
    await admin.query(`${statements}; ${grant}`);
    return;
  }
  const isNew = (await admin.query(`SELECT 1 FROM mysql.user WHERE User = ${literal(user)}`)).length === 0;
  await admin.query(statements);
  // Only trying tells whether MySQL lets the forwarder grant a role.
  await admin.query(`${grant}; SET DEFAULT ROLE ${ident(role)} TO ${derived}`).catch(async (error) => {
    if (!(error instanceof DatabaseError && error.number === LACKS_PRIVILEGE)) throw error;
    if (isNew) await admin.query(`DROP USER ${derived}`);
    throw notGrantable(role);
  });
}
