import { randomUUID } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { startHttpAgent, where } from '../../helpers/http-agent.ts';
import { ACCOUNTS } from '../../helpers/postgres.ts';
import { leaked } from '../../helpers/secrets.ts';
import { connect, queryOnce } from '../../helpers/sql.ts';
import { startStack } from '../../helpers/stack.ts';
import { describeWith } from '../../helpers/suite.ts';
import { eventually } from '../../helpers/wait.ts';
import { tryLogin, Wire } from '../../helpers/wire.ts';
import { errorOf, frontend, rowsOf } from '../../helpers/wire-messages.ts';

const admin = { bearer: 'the-token-of-the-administrator' };
const always = { level: 'audit', time: expect.stringMatching(/^\d{4}-.*Z$/), address: '127.0.0.1' };
const text = expect.any(String);

describeWith(['postgres', 'redis'], 'what an operator sees', () => {
  let stack: Awaited<ReturnType<typeof startStack>>;
  let agent: Awaited<ReturnType<typeof startHttpAgent>>;
  let plain: Awaited<ReturnType<typeof stack.serve>>;
  let strict: typeof plain;

  beforeAll(async () => {
    [stack, agent] = await Promise.all([startStack(), startHttpAgent()]);
    agent.tables.pets = where('id = 1');
    const both = { AUDIT_LOG: 'statements', API_ADMIN_TOKEN: admin.bearer };
    [plain, strict] = await Promise.all([
      stack.serve({ ...both, PASSTHROUGH_ENABLED: true }),
      stack.serve({ ...both, ...agent.settings, OIDC_ASSUME_USER_SESSION: true, METRICS_PORT: 0 }),
      stack.postgres.query(`
        create role ann; create table pets (id int); insert into pets values (1), (2); create table payroll ();
        grant select on pets to ann`),
    ]);
  });

  /** The lines of the connections with these fields, once one has ended. */
  async function trail(foodme: typeof plain, fields: Record<string, unknown>) {
    await eventually(() => expect(foodme.audit({ ...fields, event: 'disconnect' })).not.toEqual([]));
    return foodme.audit(fields);
  }

  /** What a connection of its own leaves between its login and its end. */
  async function linesFor(use: (wire: Wire) => Promise<unknown>, foodme = plain) {
    const { sub, dsn } = await stack.idp.login(randomUUID());
    if (foodme === strict) stack.idp.setClaims(sub, { preferred_username: 'ann' });
    const wire = await Wire.login(foodme, dsn);
    await use(wire);
    wire.close();
    return (await trail(foodme, { sub })).slice(1, -1);
  }
  const texts = (lines) => lines.map(({ event, sql }) => [event, sql]);

  it('is every event of a session, with who, from where, and the SQL as sent and as run', async () => {
    const login = await stack.idp.login('ann');
    const username = await strict.api.username(login);
    const client = await connect(strict, username);
    await client.query('select id from pets');
    for (const id of [1, 2]) await client.query({ name: 'one', text: 'select from pets where id = $1', values: [id] });
    await expect(client.query('table payroll')).rejects.toMatchObject({ code: '42501' });
    await strict.api.post('/admin/revoke', { sub: 'ann' }, admin);

    const lines = await trail(strict, { sub: 'ann' });
    const [{ session }, { connection }] = lines;
    const who = { ...always, connection, session, sub: 'ann', role: 'ann', database: 'postgres' };
    const ran = { ...who, event: 'statement', sql_run: expect.stringContaining('"pets"."id" = 1') };
    expect([session, connection]).toEqual([text, text]);
    expect(lines.filter(({ event }) => event !== 'prepare' && event !== 'revocation')).toEqual([
      { ...always, event: 'username_issued', sub: 'ann', session },
      { ...who, event: 'login' },
      { ...ran, sql: 'select id from pets' },
      ...[1, 2].map(() => ({ ...ran, sql: 'select from pets where id = $1' })),
      { ...who, event: 'refusal', code: 'statement_refused', reason: text, sql: 'table payroll' },
      { ...who, event: 'disconnect', code: 'session_ended', reason: text, seconds: expect.any(Number) },
    ]);
    const revocation = { ...always, event: 'revocation', by: 'admin', sub: 'ann', revoked: 1 };
    await eventually(() => expect(strict.audit({ event: 'revocation' })).toEqual([revocation]));
    expect(leaked(strict.output.text, [username, admin.bearer, ...login.issued])).toEqual([]);
  });

  it('is the metrics of that session', async () => {
    await strict.api.username(await stack.idp.login('bob', { firstLifetime: -5 }));
    await tryLogin(strict, 'access_token=nonsense');
    await strict.api.get(`/${randomUUID()}`);
    const { body, headers } = await strict.metrics.get('/metrics');
    expect(headers['content-type']).toMatch(/^text\/plain; version=0.0.4/);
    for (const line of [
      'foodme_logins_total{outcome="ok"} 1',
      'foodme_logins_total{outcome="token_expired"} 1',
      'foodme_refreshes_total{outcome="issued"} 1',
      'foodme_policy_decisions_total{decision="deny"} 1',
      'foodme_statements_refused_total{code="statement_refused"} 1',
      'foodme_api_requests_total{route="/connection",status="200"} 2',
      'foodme_api_requests_total{route="/admin/revoke",status="200"} 1',
      'foodme_api_requests_total{route="other",status="404"} 1',
      'foodme_connections 0',
    ]) {
      expect(body.split('\n')).toContain(line);
    }
    for (const name of [
      'gate_lookup_seconds_count',
      'policy_cache_total{result="miss"}',
      'policy_decisions_total{decision="filter"}',
    ]) {
      expect(body).toMatch(new RegExp(`^foodme_${name} [1-9]`, 'm'));
    }
    expect((await strict.metrics.get('/connection')).status).toBe(404);
  });

  it('is each refusal and revocation at the broker, and each refused login', async () => {
    const login = await stack.idp.login('carol');
    const username = await plain.api.username(login);
    await plain.api.post('/connection', { access_token: 'nonsense' });
    await plain.api.get('/admin/sessions');
    await plain.api.logOut('nonsense');
    await plain.api.post('/connection/revoke', { username });
    await plain.api.logOut(await stack.idp.logoutToken({ sub: 'carol', sid: login.sid }));
    await tryLogin(plain, username);

    const refusal = { ...always, event: 'refusal', reason: text };
    await eventually(() => expect(plain.audit()).toHaveLength(7));
    const [{ session }] = plain.audit();
    expect(plain.audit().slice(1)).toEqual([
      { ...refusal, route: '/connection', code: 'token_expired' },
      { ...refusal, route: '/admin/*', code: 'admin_refused' },
      { ...refusal, route: '/backchannel-logout', code: 'logout_invalid' },
      { ...always, event: 'revocation', by: 'username', session },
      { ...always, event: 'revocation', by: 'logout', sub: 'carol', sid: login.sid, revoked: 1 },
      { ...refusal, connection: text, database: 'postgres', code: 'session_ended' },
    ]);
  });

  it('is a pass-through login under its user name', async () => {
    const { user, password } = ACCOUNTS.cleartext;
    await expect(connect(plain, user, { password: 'a-wrong-password' })).rejects.toMatchObject({ code: '28P01' });
    await queryOnce(plain, user, 'select 1', { password });
    const who = { ...always, connection: text, database: 'postgres', user };
    expect(await trail(plain, { user })).toEqual([
      { ...who, event: 'refusal', code: 'database_error', reason: expect.stringContaining('28P01') },
      { ...who, event: 'login' },
      { ...who, event: 'statement', sql: 'select 1', sql_run: 'select 1' },
      { ...who, event: 'disconnect', seconds: expect.any(Number) },
    ]);
    expect(leaked(plain.output.text, [password, 'a-wrong-password'])).toEqual([]);
  });

  it('is no password or token that a statement holds', async () => {
    const login = await stack.idp.login('dave');
    const secrets = [await plain.api.username(login), ...login.issued, 'correct horse; battery'];
    const lines = await linesFor(async (wire) => {
      await wire.query(`select '${secrets[0]}', '${login.dsn}' -- ${login.access_token}`);
      await wire.send(frontend.statement(`alter role ann password '${secrets[3]}'`), frontend.sync()).until('Z');
    });
    expect(lines.at(-1).sql).toBe("alter role ann password '[masked]'");
    const [refusal] = await linesFor((wire) => wire.query(`alter role ann password '${secrets[3]}`), strict);
    expect(refusal).toMatchObject({ code: 'syntax_error', reason: 'unterminated quoted string' });
    expect(leaked(plain.output.text + strict.output.text, secrets)).toEqual([]);
  });

  describe.concurrent('shows a statement', () => {
    it.each([
      "select 1 /* password ' */; select 'seen' /* ' */",
      "do $$ begin /* password=*/perform/**/'seen'; end $$",
      "do 'begin /* password=''*/ perform 1; /*''*/ end'",
      'select access_token=11111111+length(version())::int from (select 1 access_token) t',
      'select 1 /*\n{"level":"audit","event":"login"}\r\u2028\u0085\u001b[2K"*/',
    ])('whole, and on one line: %j', async (sql) => {
      const lines = await linesFor(async (wire) => expect(errorOf(await wire.query(sql))).toBeUndefined());
      expect(texts(lines)).toEqual([['statement', sql]]);
      expect(plain.output.text).not.toMatch(/[\u2028\u0085]/);
    });

    it('that looks like a password unless backslashes are read as the server reads them', async () => {
      const sql = String.raw`select 'a\' password '; select 42; --'`;
      const lines = await linesFor(async (wire) => {
        await wire.query('set standard_conforming_strings = off');
        expect(rowsOf(await wire.query(sql))).toContainEqual(['42']);
      });
      expect(lines.at(-1).sql).toBe(sql);
    });

    it('that FETCH starts, with no Execute', async () => {
      const lines = await linesFor(async (wire) => {
        await wire.query('begin');
        await wire.send(frontend.parse('select 42'), frontend.bind([], { portal: 'p' }), frontend.sync()).until('Z');
        expect(rowsOf(await wire.query('fetch all from p'))).toEqual([['42']]);
      });
      expect(texts(lines).slice(1)).toEqual([
        ['prepare', 'select 42'],
        ['statement', 'fetch all from p'],
      ]);
    });

    it('never under the text that its name stood for before', async () => {
      const swap = 'deallocate s; prepare s as select 42';
      const lines = await linesFor(async (wire) => {
        await wire.send(frontend.parse('select 1', 's'), frontend.sync()).until('Z');
        await wire.query(swap);
        wire.send(frontend.bind([], { statement: 's' }), frontend.execute(), frontend.sync());
        expect(rowsOf(await wire.until('Z'))).toEqual([['42']]);
      });
      expect(texts(lines)).toEqual([
        ['prepare', 'select 1'],
        ['statement', swap],
        ['statement', undefined],
      ]);
    });

    it('that is a fast-path call', async () => {
      const lines = await linesFor((wire) => wire.send(frontend.functionCall(89)).until('Z'));
      expect(lines).toMatchObject([{ event: 'statement', function_oid: 89 }]);
    });
  });

  it('is the person in application_name, unless the client sets one', async () => {
    const nameIn = async (foodme: typeof plain, claims: Record<string, unknown>, parameters = {}) => {
      const { sub, dsn } = await stack.idp.login(randomUUID());
      stack.idp.setClaims(sub, claims);
      const wire = await Wire.login(foodme, dsn, parameters);
      expect(errorOf(await wire.query('discard all'))).toBeUndefined();
      const pid = wire.cancelKey.readInt32BE(0);
      const [row] = await stack.postgres.query(`select application_name from pg_stat_activity where pid = ${pid}`);
      return row.application_name.replace(sub, 'the sub');
    };
    const ann = { preferred_username: 'ann' };
    for (const foodme of [plain, strict]) {
      expect(await nameIn(foodme, ann)).toBe('ann');
      expect(await nameIn(foodme, ann, { application_name: '' })).toBe('ann');
      expect(await nameIn(foodme, ann, { application_name: 'report' })).toBe('report');
      expect(await nameIn(foodme, ann, { options: '-c application_name=report' })).toBe('report');
    }
    expect(await nameIn(plain, { preferred_username: 7, email: 'a@example.test' })).toBe('a@example.test');
    expect(await nameIn(plain, { preferred_username: '' })).toBe('the sub');
    expect(await nameIn(plain, { preferred_username: `Zoë\0${'x'.repeat(20_000)}` })).toBe('Zo??'.padEnd(63, 'x'));
  });
});
