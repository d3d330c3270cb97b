import type { Connection } from 'mysql2/promise';
import { beforeAll, describe, expect, it } from 'vitest';
import { derivedUser } from '../../forwarder/mysql/identity/login-role.ts';
import { ident } from '../../shared/sql/mysql/quote.ts';
import { createAuthority } from '../helpers/certificates.ts';
import { connectMysql, ROOT, startMariadbStack } from '../helpers/mariadb.ts';
import { ALL_WRITES, startOpa } from '../helpers/opa.ts';
import { describeWith } from '../helpers/suite.ts';

const MANAGER = { DESTINATION_USERNAME: 'manager', DESTINATION_PASSWORD: 'manager-password' };

const value = async (client: Connection, sql: string) => Object.values((await client.query(sql))[0][0])[0];
const identity = (client: Connection) => value(client, "select concat_ws(' as ', current_user(), current_role())");
const actingAs = (role: string) => `${derivedUser(role)}@% as ${ident(role)}@\`%\``;

async function start() {
  const tls = await (await createAuthority()).issue();
  const [stack, opa] = await Promise.all([startMariadbStack({ mariadb: { tls } }), startOpa()]);
  await stack.mariadb.query(`
    create table pets (name varchar(20), owner varchar(20), price int);
    insert into pets values ('Rex', 'alice', 1), ('Fido', 'bob', 2);
    create table vault (secret text); insert into vault values ('CANARY'); create database lab;
    create user manager identified by 'manager-password'; grant create user on *.* to manager;
    grant select on mysql.user to manager; grant select on app.* to manager;
    create role alice, bob, unmanaged; grant alice, bob to manager with admin option;
    grant select (name, owner) on pets to alice; grant select on vault to bob, unmanaged`);
  await opa.put({ ...ALL_WRITES, pets: 'allow if data.tables.pets.owner == input.userinfo.preferred_username' });
  const shared = { PASSTHROUGH_ENABLED: true, DESTINATION_TLS_MODE: 'disable' };
  const roles = { ...MANAGER, OIDC_ASSUME_USER_SESSION: true, OIDC_ASSUME_USER_SESSION_METHOD: 'login-role' };
  const [plain, encrypted, assuming, policed] = await Promise.all([
    stack.forwarder(shared),
    stack.forwarder({
      ...shared,
      DESTINATION_TLS_MODE: 'verify-full',
      DESTINATION_TLS_CA_FILE: tls.caFile,
      SERVER_TLS_ENABLED: true,
      SERVER_TLS_CERTIFICATE_FILE: tls.certFile,
      SERVER_TLS_CERTIFICATE_KEY_FILE: tls.keyFile,
    }),
    stack.forwarder({ ...shared, ...roles }),
    stack.forwarder({ ...roles, ...opa.settings }),
  ]);
  return { ...stack, mysql: stack.mariadb, plain, encrypted, assuming, policed, ssl: { ca: tls.ca } };
}

describeWith(['mariadb', 'redis', 'opa', 'openssl'], 'accounts on MySQL', () => {
  let world: Awaited<ReturnType<typeof start>>;
  let people = 0;
  beforeAll(async () => {
    world = await start();
  });

  async function connect(role: unknown, { via = world.assuming, ...options } = {}) {
    const sub = `person-${++people}`;
    world.idp.setClaims(sub, { preferred_username: role });
    return connectMysql(via, (await world.idp.login(sub)).dsn, { multipleStatements: true, ...options });
  }
  async function newRole(role = `role_${++people}`) {
    const name = ident(role);
    await world.mysql.query(
      `create role ${name}; grant ${name} to manager with admin option; grant select on pets to ${name}`,
    );
    return role;
  }
  const accounts = () => world.mysql.query('select user, host from mysql.user order by 1, 2');
  const cannotReadVault = (client: Connection) =>
    expect(client.query('select * from app.vault')).rejects.toMatchObject({ errno: 1142 });

  describe('caching_sha2_password', () => {
    it.each([true, false])('lets in a person and an account, with the password cached: %s', async (isCached) => {
      const { dsn, access_token: password } = await world.idp.login();
      const { plain, encrypted, ssl } = world;
      const admin = await world.mysql.connect();
      for (const [target, user, options] of [
        [plain, dsn, {}],
        [plain, 'token', { password, enableCleartextPlugin: true }],
        [plain, ROOT.user, { ...ROOT, allowPublicKeyRetrieval: true }],
        [encrypted, dsn, {}],
        [encrypted, 'token', { password, ssl }],
        [encrypted, ROOT.user, { ...ROOT, ssl }],
      ] as const) {
        if (!isCached) await admin.query('flush privileges');
        const client = await connectMysql(target, user, options);
        const [[{ Value: cipher }]] = await client.query("show status like 'ssl_cipher'");
        expect([await value(client, 'select current_user()'), cipher !== '']).toEqual(['admin@%', target !== plain]);
      }
    });

    it('passes no wrong password', async () => {
      const wrong = connectMysql(world.encrypted, ROOT.user, { password: 'wrong', ssl: world.ssl });
      await expect(wrong).rejects.toThrow('Access denied');
    });

    it.each(['user()', 'current_user', 'if exists current_user()'])(
      "keeps the forwarder's password from ALTER USER %s",
      async (own) => {
        const client = await connect('alice', { via: world.plain });
        await expect(client.query(`do 1; alter user ${own} identified by 'mine'`)).rejects.toThrow('a way around');
        await expect(connectMysql(world.mysql, ROOT.user, { password: 'mine' })).rejects.toThrow('denied');
      },
    );
  });

  describe('a role', () => {
    it('is all that a person has, also after a reset', async () => {
      expect(await value(await connect('bob'), 'select * from vault')).toBe('CANARY');
      const alice = await connect('alice');
      await alice.reset();
      expect(await identity(alice)).toBe(actingAs('alice'));
      expect(await value(alice, 'select count(name) from pets')).toBe(2);
      await cannotReadVault(alice);
    });

    it('may have any name, in any character set', async () => {
      for (const role of ['a`b\'c\\d "é名"', 'r'.repeat(32)]) {
        const client = await connect(await newRole(role), { charset: 'latin1' });
        expect(await value(client, 'select count(*) from pets')).toBe(2);
      }
    });

    it.each(['ALICE', 'alicé', 'nobody', 'unmanaged', 'manager', 'admin', 'root', 'mysql.sys', 'r'.repeat(33)])(
      'cannot be %s, which makes no account',
      async (claim) => {
        const before = await accounts();
        await expect(connect(claim)).rejects.toThrow(/role_refused/);
        expect(await accounts()).toEqual(before);
      },
    );

    it('opens only its own databases, and nothing once it is dropped', async () => {
      const role = await newRole();
      await expect(connect(role, { database: 'lab' })).rejects.toThrow(/may not use the database/);
      await connect(role);
      await world.mysql.query(`drop role ${role}`);
      await expect(connect(role)).rejects.toThrow(/does not exist/);
    });

    it('lets in many first logins at once', async () => {
      const role = await newRole();
      const clients = await Promise.all(Array.from({ length: 12 }, () => connect(role)));
      expect(new Set(await Promise.all(clients.map(identity)))).toEqual(new Set([actingAs(role)]));
    });

    it.each([
      'set role bob',
      "prepare s from 'set role bob'; execute s",
      'set default role bob to current_user',
      'grant bob to alice',
      'create user mine',
      "alter user admin identified by 'mine'",
      'select * from mysql.user',
    ])('is not left by: %s', async (sql) => {
      const alice = await connect('alice');
      await expect(alice.query(sql)).rejects.toMatchObject({ errno: expect.any(Number) });
      await alice.query('set role all');
      expect(await identity(alice)).toBe(actingAs('alice'));
      await cannotReadVault(alice);
    });

    it('applies beside a filter', async () => {
      const alice = await connect('alice', { via: world.policed });
      expect(await value(alice, 'select group_concat(name) from pets')).toBe('Rex');
      await expect(alice.query('select price from pets')).rejects.toMatchObject({ errno: 1143 });
    });
  });

  describe('the derived account', () => {
    it('takes no password from its person, by any statement', async () => {
      const role = await newRole();
      const client = await connect(role);
      for (const sql of ["set password = 'mine'", `alter user ${derivedUser(role)} identified by 'mine'`]) {
        await expect(client.query(sql)).rejects.toThrow(/a way around|Current password/);
        await expect(client.query('prepare s from ?; execute s', [sql])).rejects.toThrow(/Current password|supported/);
      }
      await expect(connectMysql(world.mysql, derivedUser(role), { password: 'mine' })).rejects.toThrow(/denied/);
    });

    it.each([
      'set default role none to $user',
      'grant select on *.* to $user',
      'grant select (secret) on app.vault to $user',
      'grant backup_admin on *.* to $user',
      "alter user $user identified by 'other'",
      'alter user $user password expire',
      'grant $role to $user with admin option',
    ])('is put right after: %s', async (change) => {
      const role = await newRole();
      await connect(role);
      const grants = () => world.mysql.query(`show grants for ${derivedUser(role)}`);
      const before = await grants();
      await world.mysql.query(change.replace('$user', derivedUser(role)).replace('$role', role));
      const client = await connect(role);
      expect(await grants()).toEqual(before);
      expect(await identity(client)).toBe(actingAs(role));
      await cannotReadVault(client);
    });

    it('is refused while it has another role', async () => {
      const role = await newRole();
      await connect(role);
      await world.mysql.query(`grant bob to ${derivedUser(role)}`);
      await expect(connect(role)).rejects.toThrow(/granted more than the role/);
      await world.mysql.query(`drop user ${derivedUser(role)}`);
      expect(await identity(await connect(role))).toBe(actingAs(role));
    });
  });
});
