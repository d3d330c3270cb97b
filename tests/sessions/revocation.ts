import { randomUUID } from 'node:crypto';
import { generateKeyPair } from 'jose';
import { beforeAll, describe, expect, it } from 'vitest';
import { CLIENT, LOGOUT_EVENT } from '../helpers/idp.ts';
import { leaked } from '../helpers/secrets.ts';
import { tampered, unsigned } from '../helpers/tokens.ts';
import { clockPasses, eventually } from '../helpers/wait.ts';
import type { Protocol } from './postgres.ts';

const admin = { bearer: 'the-token-of-the-administrator' };
const now = () => Math.floor(Date.now() / 1000);

export function revocationTests(protocol: Protocol) {
  const { Wire, backendEnds, backendWaits, currentUser, errorOf, frontend, rowsOf, sql: dialect, tryLogin } = protocol;
  let stack: Awaited<ReturnType<typeof protocol.startStack>>;
  let a: Awaited<ReturnType<typeof stack.serve>>;
  let b: typeof a;

  beforeAll(async () => {
    stack = await protocol.startStack();
    [a, b] = await Promise.all([
      stack.serve({ API_ADMIN_TOKEN: admin.bearer, AUDIT_LOG: 'connections', OIDC_LOGOUT_CLIENTS: 'a-portal' }),
      stack.serve({ SESSION_CHECK: 'cached' }),
      stack.database.query('create table marks (who text)'),
    ]);
  });

  const newPerson = () => stack.idp.login(randomUUID());
  const revoke = (sub: string) => a.api.post('/admin/revoke', { sub }, admin);
  const logOut = async (claims) => a.api.logOut(await stack.idp.logoutToken(claims));
  const marksOf = (who: string) => stack.database.query(`select who from marks where who = '${who}'`);
  const isAlive = async (wire) => rowsOf(await wire.query('select 1')).length === 1;

  it.concurrent.each([
    ['its username was revoked', (_, username) => a.api.post('/connection/revoke', { username }), 204],
    ['revoked by an administrator', ({ sub }) => revoke(sub), 200],
    ['logged out', ({ sub, sid }) => logOut({ sub, sid }), 200],
    ['logged out at the identity provider', ({ sid }) => logOut({ sid, aud: 'a-portal' }), 200],
  ])('ends idle, listening, streaming and busy connections on two forwarders: %s', async (why, end, status) => {
    const login = await newPerson();
    const username = await a.api.username(login);
    const bystander = await Wire.login(b, (await newPerson()).dsn);
    const mark = `insert into marks values ('${login.sub}')`;
    const wires = [];
    for (const forwarder of [a, b]) {
      const opened = await Promise.all([1, 2, 3, 4, 5].map(() => Wire.login(forwarder, username)));
      const [, listening, streaming, simple, extended] = opened;
      await protocol.listen(stack.database, listening);
      await streaming.send(frontend.query(dialect.stream)).until('D');
      simple.send(frontend.query(dialect.sleep), frontend.query(mark), frontend.query(dialect.sleep));
      extended.send(...[dialect.sleep, mark].flatMap((sql, at) => protocol.prepared(sql, at + 1)));
      await Promise.all([simple, extended].map((wire) => backendWaits(stack.database, wire)));
      wires.push(...opened);
    }
    const endings = Promise.all(wires.map(async (wire) => errorOf(await wire.untilClosed())));

    expect((await end(login, username)).status).toBe(status);

    for (const ending of await endings) {
      expect(ending).toMatchObject({ severity: 'FATAL', code: '28000', message: expect.stringContaining(why) });
    }
    for (const wire of wires) await backendEnds(stack.database, wire);
    expect(await tryLogin(b, username, { sql: mark })).toMatchObject({ code: '28000' });
    expect(await marksOf(login.sub)).toEqual([]);
    expect(await isAlive(bystander)).toBe(true);
  });

  it.concurrent.each([
    ['an administrator', (sub: string) => revoke(sub)],
    ['a logout with no sid', (sub: string) => logOut({ sub })],
  ])('by %s refuses every earlier token, seen or not, and admits a new login', async (_, end) => {
    const seen = await newPerson();
    const { sub } = seen;
    await currentUser(a, seen.dsn);
    const others = [{}, { firstLifetime: -5 }, { opaque: true }, { claims: { iat: undefined } }];
    const earlier = [seen, ...(await Promise.all(others.map((options) => stack.idp.login(sub, options))))];
    const sibling = `access_token=${await seen.nextAccessToken()}`;
    await end(sub);
    await clockPasses((now() + 1) * 1000);

    const sql = `insert into marks values ('${sub}')`;
    for (let redial = 0; redial < 5; redial++) {
      for (const user of [sibling, ...earlier.map(({ dsn }) => dsn)]) {
        expect(await tryLogin(redial % 2 ? a : b, user, { sql })).toMatchObject({ code: '28000' });
      }
    }
    for (const { tokens } of earlier) expect((await a.api.post('/connection', tokens)).status).toBe(401);
    expect(await marksOf(sub)).toEqual([]);
    expect(await currentUser(b, (await stack.idp.login(sub)).dsn)).toBe(protocol.superuser);
  });

  it.concurrent('is only delayed when its broadcast is lost', async () => {
    const login = await newPerson();
    const wires = await Promise.all([a, b].map((forwarder) => Wire.login(forwarder, login.dsn)));
    const [{ id }] = (await a.api.get(`/admin/sessions?sub=${login.sub}`, admin)).body.sessions;
    await stack.redis.connect().set(`{foodme}:status:${id}`, '1|ended|revoked', 'KEEPTTL');
    for (const wire of wires) expect(errorOf(await wire.untilClosed())).toMatchObject({ code: '28000' });
  });

  describe('by logout', () => {
    it('ends the named login and those that name none, and leaves the rest', async () => {
      const named = await newPerson();
      const { sub, sid } = named;
      const logins = [named, await stack.idp.login(sub, { claims: { sid: undefined } }), await stack.idp.login(sub)];
      const wires = await Promise.all(logins.map(({ dsn }) => Wire.login(a, dsn)));
      await logOut({ sub, sid, aud: ['other', CLIENT.id], exp: undefined });
      expect(await Promise.all(wires.map(isAlive))).toEqual([false, false, true]);
      await logOut({ sid: logins[2].sid });
      expect(await isAlive(wires[2])).toBe(false);
    });

    it.concurrent('ends no later login when its token is replayed', async () => {
      const sub = randomUUID();
      const token = await stack.idp.logoutToken({ sub });
      await a.api.logOut(token);
      await clockPasses((now() + 1) * 1000);
      const wire = await Wire.login(a, (await stack.idp.login(sub)).dsn);
      for (const broker of [a, b]) expect((await broker.api.logOut(token)).status).toBe(200);
      expect(await isAlive(wire)).toBe(true);
      await eventually(() => expect(a.audit({ event: 'login', sub })).toHaveLength(1));
      expect(a.audit({ event: 'revocation', sub })).toHaveLength(1);
    });

    it('is refused for every kind of bad token', async () => {
      const login = await newPerson();
      const wire = await Wire.login(a, login.dsn);
      const token = (claims = {}, options = {}) => stack.idp.logoutToken({ sub: login.sub, ...claims }, options);
      const badClaims = [
        ...[{ iss: 'https://other.example' }, { iss: undefined }, { aud: 'other' }, { aud: undefined }, { aud: [] }],
        ...[undefined, null, 'text', [], {}].map((events) => ({ events })),
        ...[null, true, []].map((event) => ({ events: { [LOGOUT_EVENT]: event } })),
        ...[{ nonce: 'n' }, { nonce: null }, { sub: undefined }, { sub: '' }, { sub: 7 }, { jti: undefined }],
        ...[{ iat: undefined }, { iat: now() + 600 }, { nbf: now() + 600 }, { exp: now() - 60 }, { exp: 'never' }],
        { iat: now() - 600, exp: undefined },
      ];
      const tokens = [
        ...(await Promise.all(badClaims.map((claims) => token(claims)))),
        await token({}, { key: (await generateKeyPair('RS256')).privateKey }),
        tampered(await token({ sub: 'other' }), { sub: login.sub }),
        ...[unsigned(await token()), login.access_token, 'a.b.c', 'é\0', ' '],
      ];
      for (const [at, each] of tokens.entries()) {
        expect(await a.api.logOut(each), `token ${at}`).toMatchObject({
          status: 400,
          body: { code: 'logout_invalid' },
        });
      }
      expect((await a.api.post('/backchannel-logout', { logout_token: await token() })).body.code).toBe('bad_request');
      expect((await a.api.logOut('x'.repeat(70_000))).status).toBe(413);
      expect((await a.api.post('/connection', { access_token: await token({ azp: CLIENT.id }) })).status).toBe(401);
      expect(await isAlive(wire)).toBe(true);
    });
  });

  describe('by an administrator', () => {
    it('needs the whole token, and has no routes without one', async () => {
      const { sub, dsn, access_token } = await newPerson();
      const wire = await Wire.login(a, dsn);
      const wrong = [
        undefined,
        admin.bearer.slice(0, -1),
        `${admin.bearer}x`,
        admin.bearer.toUpperCase(),
        access_token,
      ];
      for (const options of [...wrong.map((bearer) => ({ bearer })), { headers: { authorization: admin.bearer } }]) {
        expect((await a.api.post('/admin/revoke', { sub }, options)).body.code).toBe('admin_refused');
        for (const path of ['/admin/sessions', '/%61dmin/sessions', '/healthz/../admin/sessions']) {
          expect((await a.api.get(path, options)).status).toBe(401);
        }
      }
      for (const body of [{}, { sub: '' }, { sub: [sub] }, '[']) {
        expect((await a.api.post('/admin/revoke', body, admin)).status).toBe(400);
      }
      expect((await b.api.post('/admin/revoke', { sub }, admin)).status).toBe(404);
      expect((await b.api.get('/admin/sessions', admin)).status).toBe(404);
      expect(await isAlive(wire)).toBe(true);
      expect((await revoke(sub)).body).toEqual({ revoked: 1 });
      expect((await revoke(sub)).body).toEqual({ revoked: 0 });
    });

    it('follows a list that comes in pages and shows no credential', async () => {
      const sub = `ann|${randomUUID()} é`;
      const logins = await Promise.all(Array.from({ length: 12 }, () => stack.idp.login(sub)));
      const usernames = await Promise.all(logins.map((login) => a.api.username(login)));
      const list = (query: Record<string, string>) => a.api.get(`/admin/sessions?${new URLSearchParams(query)}`, admin);
      const pages = [(await list({ sub, limit: '5' })).body];
      while (pages.at(-1).next_cursor)
        pages.push((await list({ sub, limit: '5', cursor: pages.at(-1).next_cursor })).body);

      expect(pages.map(({ sessions }) => sessions.length)).toEqual([5, 5, 2]);
      const sessions = pages.flatMap((page) => page.sessions);
      expect(sessions.map(({ sid }) => sid).sort()).toEqual(logins.map(({ sid }) => sid).sort());
      const [text, time] = [expect.any(String), expect.stringMatching(/^\d{4}-.*Z$/)];
      const times = { created_at: time, token_expires_at: time, ends_at: time };
      expect(sessions[0]).toEqual({ id: text, sub, sid: text, client: CLIENT.id, refreshable: true, ...times });
      const everyone = (await list({})).body;
      expect(everyone.sessions).toEqual(expect.arrayContaining(sessions));
      expect(leaked(JSON.stringify(everyone), [...usernames, ...logins.flatMap(({ issued }) => issued)])).toEqual([]);
      for (const query of [{ limit: '0' }, { limit: '1001' }, { limit: 'x' }, { cursor: 'x' }, { sub: '' }]) {
        expect((await list(query)).status).toBe(400);
      }
      await revoke(sub);
      expect((await list({ sub })).body).toEqual({ sessions: [], next_cursor: null });
    });
  });
}
