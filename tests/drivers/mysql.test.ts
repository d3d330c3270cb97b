import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, it } from 'vitest';
import { createAuthority } from '../helpers/certificates.ts';
import { cleanUp, temporaryDirectory } from '../helpers/cleanup.ts';
import { IS_MYSQL, ROOT, startMariadbStack } from '../helpers/mariadb.ts';
import { ALL_WRITES, startOpa } from '../helpers/opa.ts';
import { LOOPBACK } from '../helpers/ports.ts';
import { mustRun, run } from '../helpers/process.ts';
import { describeWith, sourceOf } from '../helpers/suite.ts';
import { clockPasses, eventually } from '../helpers/wait.ts';
import { here, MYSQL_PROGRAMS, startProgram } from './programs.ts';

const TOKEN_SECONDS = 3;
const EVERY_PET = { found: 'Rex the dog, Fido the dog', pets: "Rex, Tom, Fido, Zoë O'Hara", dumped: 'Rex,Tom,Fido' };
const OWN_PETS = { found: 'Rex the dog', pets: "Rex, Tom, Zoë O'Hara", dumped: 'Rex,Tom' };
const [NONE, ALICE] = IS_MYSQL ? ['NONE', '`alice`@`%`'] : ['none', 'alice'];
const MODES = {
  plain: { role: NONE, ...EVERY_PET },
  'login-role with TLS': { role: ALICE, ...EVERY_PET },
  policy: { role: NONE, ...OWN_PETS },
};

async function startMatrix() {
  const [stack, opa, home, tls, schema] = await Promise.all([
    startMariadbStack(),
    startOpa(),
    temporaryDirectory(),
    createAuthority().then((authority) => authority.issue()),
    readFile(here('mysql/schema.sql'), 'utf8'),
  ]);
  await stack.mariadb.query('create role alice; grant all on `run%`.* to alice');
  await opa.put({ ...ALL_WRITES, pets: 'allow if data.tables.pets.owner == input.userinfo.preferred_username' });
  const settings = {
    plain: {},
    'login-role with TLS': {
      OIDC_ASSUME_USER_SESSION: true,
      OIDC_ASSUME_USER_SESSION_METHOD: 'login-role',
      SERVER_TLS_ENABLED: true,
      SERVER_TLS_CERTIFICATE_FILE: tls.certFile,
      SERVER_TLS_CERTIFICATE_KEY_FILE: tls.keyFile,
    },
    policy: opa.settings,
    catalog: { ...opa.settings, PERMISSION_AGENT_ALLOW_CATALOG: true },
  };
  const started = Object.entries(settings).map(async ([mode, own]) => [
    mode,
    await stack.serve({ AUDIT_LOG: 'connections', ...own }),
  ]);
  const foodmes: Record<string, Awaited<ReturnType<typeof stack.serve>>> = Object.fromEntries(
    await Promise.all(started),
  );

  let runs = 0;
  /** A database of its own, a login for it, and the environment that leads a program there. */
  async function prepare(mode: string, usesPassword: boolean) {
    const [foodme, database] = [foodmes[mode], `run${++runs}`];
    await stack.mariadb.query(`create database ${database}; use ${database}; ${schema}`);
    stack.idp.setClaims(database, { preferred_username: 'alice' });
    const login = await stack.idp.login(database, { lifetime: TOKEN_SECONDS });
    const env = {
      PATH: `${join(sourceOf('mariadb'), '../bin')}:${process.env.PATH}`,
      LC_ALL: 'C.UTF-8',
      HOME: home,
      MYSQL_HOST: LOOPBACK,
      MYSQL_TCP_PORT: String(foodme.port),
      MYSQL_DATABASE: database,
      ...(usesPassword
        ? { MYSQL_USER: 'token', MYSQL_PWD: login.dsn }
        : { MYSQL_USER: await foodme.api.username(login.tokens) }),
    };
    return { database, login, env, trail: () => foodme.audit({ database }) };
  }
  return { ...stack, prepare };
}

describeWith(['mariadb', 'redis', 'opa', 'openssl', 'drivers'], 'drivers on MariaDB', () => {
  let matrix: Awaited<ReturnType<typeof startMatrix>>;
  beforeAll(async () => {
    matrix = await startMatrix();
  });
  afterAll(cleanUp);

  describe.concurrent.each(Object.entries(MODES))('%s', (mode, sees) => {
    it.for(Object.keys(MYSQL_PROGRAMS))('%s', async (name, { expect }) => {
      const { usesPassword } = MYSQL_PROGRAMS[name];
      const { login, env, trail } = await matrix.prepare(
        mode,
        usesPassword === 'inside TLS' ? mode.includes('TLS') : usesPassword,
      );
      const program = startProgram(name, env);
      await program.paused();
      const expiry = login.expiresAt;
      await clockPasses(expiry);
      const { code, lines, stderr } = await program.finish();

      expect({ code, lines }, stderr).toEqual({
        code: 0,
        lines: [
          `role: ${sees.role}`,
          `found: ${sees.found}`,
          'error: 1062',
          `pets: ${sees.pets}`,
          'waiting',
          `old connection: ${sees.pets}`,
          `new connection: ${sees.pets}`,
        ],
      });
      expect(login.expiresAt).toBeGreaterThan(expiry);
      // A driver may hide a connection that was dropped, or a statement of its own that was refused.
      const logins = () => trail().filter(({ event }) => event === 'login');
      await eventually(() => expect(logins().filter(({ time }) => Date.parse(time) > expiry)).toHaveLength(1));
      expect(trail().filter((line) => line.code)).toEqual([]);
    });

    if (IS_MYSQL) return;
    it('mariadb-dump', async ({ expect }) => {
      const { database, env } = await matrix.prepare(mode === 'policy' ? 'catalog' : mode, false);
      const args = ['--no-defaults', '--protocol=tcp'];
      const dump = await run('mariadb-dump', [...args, `--user=${env.MYSQL_USER}`, database], { env });
      expect(dump.code, dump.stderr).toBe(0);
      expect(dump.stderr).toMatch(mode === 'policy' ? /^.*"FILES".* when trying to dump tablespaces\n$/ : /^$/);

      const copy = `copy_of_${database}`;
      await mustRun('mariadb', [...args, `--user=${ROOT.user}`], {
        env: { ...env, MYSQL_TCP_PORT: String(matrix.mariadb.port), MYSQL_PWD: ROOT.password },
        input: `create database ${copy}; use ${copy};\n${dump.stdout}`,
      });
      expect(await matrix.mariadb.query('select group_concat(name order by id) as names from pets', copy)).toEqual([
        { names: sees.dumped },
      ]);
    });
  });
});
