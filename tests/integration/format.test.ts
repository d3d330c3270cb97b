import { readFileSync } from 'node:fs';
import { afterEach, expect, it, vi } from 'vitest';
import { Credentials } from '../../shared/sessions/credentials.ts';
import { decode, KEYS } from '../../shared/sessions/records.ts';
import { assertNotRevoked } from '../../shared/sessions/revocation.ts';
import { Sessions } from '../../shared/sessions/sessions.ts';
import { previewSql } from '../../shared/sql/preview.ts';
import { publishSnapshot, readSnapshot } from '../../shared/sql/snapshots.ts';
import { quietLog, settingsOf, storeOf } from '../helpers/in-process.ts';
import { startRedis } from '../helpers/redis.ts';
import { describeWith } from '../helpers/suite.ts';

const tokensOf = ({ access_token, refresh_token }) => ({ accessToken: access_token, refreshToken: refresh_token });

afterEach(() => void vi.useRealTimers());

// The fixtures are dumps of Redis from the first released format. Never write them again: add a new format's beside them.
describeWith(['redis'], 'records of format 1', () => {
  it.for(['plain', 'with-secret'])('still open: %s', async (name) => {
    const fixture = JSON.parse(
      readFileSync(new URL(`../fixtures/sessions/format-1-${name}.json`, import.meta.url), 'utf8'),
    );
    const { tokens, usernames } = fixture;
    const redis = await startRedis();
    const client = redis.connect();
    for (const [key, value] of Object.entries(fixture.records)) {
      await (Array.isArray(value) ? client.zadd(key, ...value) : client.set(key, value as string));
    }
    // The provider is gone, so every answer below comes from the records.
    const variables = { ...fixture.settings, REDIS_URL: redis.url };
    const store = await storeOf(variables);
    const sessions = new Sessions(settingsOf(variables), store, quietLog);
    const credentials = new Credentials(store, fixture.settings.SESSION_SECRET);
    vi.useFakeTimers({ toFake: ['Date'], now: fixture.writtenAt });

    for (const credential of [usernames.alice, tokensOf(tokens.alice)]) {
      const { grant } = await sessions.open(credential, 'postgres');
      expect(grant.body).toMatchObject({ ...tokensOf(tokens.alice), identity: { sub: 'alice', client: 'foodme' } });
      expect(JSON.parse(grant.body.identity.claims)).toMatchObject({ preferred_username: 'alice' });
    }
    const { grant } = await sessions.usernames.resolve(usernames.alice);
    expect(await credentials.follow(credentials.of('refresh-token', tokens.alice.refresh_token))).toMatchObject({
      grantId: grant.grantId,
    });
    expect(await credentials.get(credentials.of('successor', 'spent-token'))).toBe('parked-token');
    expect(await store.count(KEYS.usernamesOf(grant.grantId), 0)).toBe(1);
    expect(decode((await store.read([KEYS.refreshFailure(grant.grantId)]))[0], 2)[1]).toMatch(/status 503/);
    expect((await sessions.list({ limit: 9 })).grants.map(({ sub }) => sub)).toEqual(['alice', 'portal']);
    expect(await readSnapshot(store, undefined)).toEqual({ sample: true });
    expect(await store.read([KEYS.logoutToken('logout-1')])).toEqual(['1|seen']);

    const refusals = {
      'its username was revoked': usernames.revoked,
      'revoked by an administrator': usernames.bob,
      'logged out': tokensOf(tokens.carol),
    };
    for (const [why, credential] of Object.entries(refusals)) {
      await expect(sessions.open(credential, 'postgres')).rejects.toThrow(why);
    }
    const earlier = (token: string, identity: object) =>
      assertNotRevoked({ store, credentials } as never, token, identity as never);
    await expect(earlier('unseen', { sub: 'bob' })).rejects.toThrow('revoked');
    await expect(earlier('unseen', { sub: 'carol', sid: fixture.loggedOutSid })).rejects.toThrow('logged out');
    await expect(earlier(tokens.bob.access_token, { sub: 'nobody' })).rejects.toThrow('revoked');

    vi.setSystemTime(fixture.writtenAt + 61_000);
    expect(await sessions.usernames.removeExpired()).toBe(3);
    expect((await sessions.usernames.resolve(usernames.portal, 'renewal')).grant.body.identity.sub).toBe('portal');
    expect(await sessions.revokeAll('sub', 'alice', 'revoked')).toBe(1);
    expect(await sessions.revokeAll('sid', fixture.portalSid, 'logged-out')).toBe(1);

    const kinds = Object.values(KEYS).map((key) => (typeof key === 'string' ? key : key('sub', '').split(':')[0]));
    const held = Object.keys(fixture.records).map((key) => key.split(':')[1]);
    expect(held).toEqual(expect.arrayContaining(kinds));
  });

  const relation = { oid: 1, schema: 'public', name: 'pets', kind: 'r', primaryKey: [], table: null };
  it.each([
    [
      'postgres',
      {
        relations: [
          {
            ...relation,
            columns: [
              ['name', 'text'],
              ['chip', 'text'],
            ],
          },
        ],
        functions: [],
        operators: [],
        casts: [],
        builtInUnaryFunctions: [],
        builtInOperators: [],
      },
    ],
    [
      'mariadb',
      {
        database: 'app',
        server: { isMariaDb: true, version: 101_100 },
        foldsNames: false,
        columns: [
          ['pets', 'name', 'text'],
          ['pets', 'chip', 'text'],
        ],
        functions: [],
      },
    ],
  ])('serve a preview from a catalog of %s that has no details of its columns', async (type, snapshot) => {
    const variables = { REDIS_URL: (await startRedis()).url, DESTINATION_DATABASE_TYPE: type };
    const runtime = { settings: settingsOf(variables), store: await storeOf(variables) };
    await publishSnapshot(runtime.store, 'app', snapshot);
    const ask = () => ({ kind: 'filter', masks: [{ column: 'chip', kind: 'last', characters: 2 }] });
    expect(
      await previewSql({ runtime, ask, authorize() {}, database: 'app', sql: 'select * from pets' } as never),
    ).toEqual({
      sql: expect.stringMatching(/name.*right\(.*chip.*, 2\)/i),
      isApproximate: true,
    });
  });
});
