import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { beforeAll, expect, it } from 'vitest';
import { connectMysql, IS_MYSQL, ROOT, series, startMariadbStack } from '../../helpers/mariadb.ts';
import { commands, errorIn, FULL, int, LATEST, MysqlWire, packets, textRows } from '../../helpers/mysql-wire.ts';
import { describeWith } from '../../helpers/suite.ts';
import { startTap } from '../../helpers/tap.ts';
import { eventually } from '../../helpers/wait.ts';

const MAPPING = { OIDC_DATABASE_CLIENT_ID: 'sales=sales-client', OIDC_DATABASE_FALLBACK_TO_BASE_CLIENT: true };

describeWith(['mariadb', 'redis'], 'the MySQL relay', () => {
  let stack: Awaited<ReturnType<typeof startMariadbStack>>;
  let [a, audited, tapped, tap, user] = [];

  beforeAll(async () => {
    stack = await startMariadbStack({ mariadb: { args: ['--lower-case-table-names=1'] } });
    tap = await startTap(stack.mariadb);
    [a, audited, tapped] = await Promise.all([
      stack.serve({ PASSTHROUGH_ENABLED: true }),
      stack.forwarder({ AUDIT_LOG: 'statements' }),
      stack.forwarder({ ...MAPPING, DESTINATION_PORT: tap.port }),
      stack.mariadb.query(`create database sales; create database other; create table marks (n int);
        create procedure several() begin declare c cursor for select 1; open c; select 1 n; close c; select 2 n; end`),
    ]);
    user = (await stack.idp.login()).dsn;
  });

  const stateIs = ({ threadId }, ...states: string[]) =>
    eventually(async () => {
      const rows = await stack.mariadb.query(`select state from information_schema.processlist where id = ${threadId}`);
      expect(rows.map(({ state }) => state)).toEqual(states);
    });

  async function sleeping(forwarder, name: string, sql = `select 1 from ${series(1, 2)} where sleep(600)`) {
    const wire = await MysqlWire.login(forwarder, name);
    await wire.learnThreadId();
    await stateIs(wire.send(commands.query(sql)), 'User sleep');
    return wire;
  }

  it("describes MariaDB's own column types as the server does", async () => {
    const connection = await connectMysql(a, user);
    expect((await connection.query("select json_object('a', 1) as j"))[0]).toEqual([{ j: { a: 1 } }]);
  });

  it('does not take an earlier statement for the latest after a refused one', async () => {
    const wire = await MysqlWire.login(a, user);
    const { prepare, execute } = commands;
    wire.send(prepare('insert into marks values (404)'), prepare('kill 1'), execute(LATEST));
    expect(errorIn(await wire.answer())).toBeUndefined();
    expect(errorIn(await wire.answer()).message).toContain('KILL must be sent alone');
    expect(errorIn(await wire.answer()).message).toContain('statement_unknown');
    expect(await stack.mariadb.query('select n from marks where n = 404')).toEqual([]);
  });

  it('gives pipelined commands of every kind the answers that the server gives', async () => {
    const { query, execute, fetch, longData, ping, use } = commands;
    let statements = 0;
    const prepare = (sql: string) => {
      statements++;
      return commands.prepare(sql);
    };
    const latest = () => (IS_MYSQL ? statements : LATEST);
    const script = [
      query(`select 1, null, ''; do 1; select seq from ${series(1, 600)}; select missing; select 2`),
      ...[query('call several()'), prepare('call several()'), execute(latest()), query('select 1 where false')],
      query(`select (select 1 union select seq) from ${series(1, 3)}`),
      ...[
        prepare(`select seq from ${series(1, 5)}`),
        execute(latest(), 1),
        fetch(latest(), 2),
        ping(),
        fetch(latest(), 9),
      ],
      // After a cursor, MySQL answers an execution without one in a way that no client can read.
      ...[
        execute(latest(), Number(IS_MYSQL)),
        packets(0, [0x1a], int(latest(), 4)),
        prepare('do 1'),
        execute(latest(), 1),
      ],
      ...[prepare('select concat(?)'), longData(latest(), 'long '), longData(latest(), 'data')],
      ...[execute(latest(), 0, [0, 1, 0xfe, 0]), packets(0, [0x19], int(latest(), 4)), prepare('nonsense')],
      ...[packets(0, [0x04], 'marks\0'), packets(0, [0x1b, 1, 0]), query('do 1; do 2'), packets(0, [0x1b, 0, 0])],
      ...[query(''), use('other'), use('missing'), packets(0, [0x1f]), query("select 'the end'"), packets(0, [0x01])],
    ];
    await stack.mariadb.query('create user direct; grant all on *.* to direct');
    const run = async (target, name: string) =>
      (await (await MysqlWire.login(target, name)).send(...script).untilClosed()).map(({ sequence, payload }) => {
        const isPrepared = sequence === 1 && payload[0] === 0 && payload.length === 12;
        return `${sequence} ${payload.toString('latin1', isPrepared ? 5 : 0)}`;
      });
    const expected = await run(stack.mariadb, 'direct');
    expect(expected.join()).toMatch(/long data.*the end/s);
    for (const forwarder of [a, audited]) expect(await run(forwarder, user)).toEqual(expected);
  });

  it('carries payloads around the size of a full packet, both ways', async () => {
    const client = await connectMysql(a, user);
    for (const size of [FULL - 1, FULL, FULL + 1]) {
      const text = size - "\x03select length('') n".length;
      expect((await client.query(`select length('${'x'.repeat(text)}') n`))[0]).toEqual([{ n: text }]);
      const [[{ value }]] = await client.query(`select repeat(x'ff', ${size - 4}) value`);
      expect(value.equals(Buffer.alloc(size - 4, 0xff))).toBe(true);
    }
    const big = Buffer.alloc(FULL + 1000, 0xfe);
    const [[{ value }]] = await (await connectMysql(audited, user)).execute('select cast(? as binary) value', [big]);
    expect(Buffer.from(value).equals(big)).toBe(true);
  });

  it('refuses a statement too large for the audit, and stays in step', async () => {
    const wire = await MysqlWire.login(audited, user);
    const replies = await wire.query(`insert into marks values (1) -- ${'x'.repeat(FULL)}`);
    expect([errorIn(replies).reason, replies[0].sequence]).toEqual(['too_large', 2]);
    expect(textRows(await wire.query('select count(*) from marks where n = 1'))).toEqual([['0']]);
  });

  it('lets only the listed commands through', async () => {
    const listed = [1, 2, 3, 4, 9, 0x0e, 0x16, 0x17, 0x18, 0x19, 0x1a, 0x1b, 0x1c, 0x1f];
    const wire = await MysqlWire.login(tapped, user);
    tap.reset();
    for (let type = 0; type < 256; type++) {
      if (listed.includes(type)) continue;
      expect(errorIn(await wire.send(packets(0, [type], 'direct\0\0')).answer()).reason).toBe('command_refused');
    }
    expect(errorIn(await wire.send(packets(7, [3], 'do 1')).untilClosed()).reason).toBe('protocol_violation');
    expect(tap.sent).not.toMatch(/direct|do 1/);
    const client = await connectMysql(a, user);
    await expect(client.changeUser({ user: 'direct' })).rejects.toThrow(/COM_CHANGE_USER is not allowed/);
  });

  it('keeps to the client mapping, and keeps the password', async () => {
    const wire = await MysqlWire.login(tapped, user);
    tap.reset();
    const texts = ['use sales', 'USE `SALES`', 'do 1; use sales', '/*!50000use sales*/', 'use "sales"'];
    for (const command of [
      ...['sales', 'Sales', '#mysql50#sales'].map(commands.use),
      ...[...texts, 'set statement max_statement_time = 1 for use sales'].map(commands.query),
      ...["set password = password('sales')", "set @a = (1), password = password('sales')"].map(commands.query),
      commands.prepare('use sales'),
    ]) {
      expect(errorIn(await wire.send(command).answer())?.reason, String(command)).toBeDefined();
    }
    for (const database of ['sales', 'SALES']) {
      await expect(connectMysql(tapped, user, { database })).rejects.toThrow(/foodme code/);
    }
    expect(tap.sent).not.toMatch(/sales/i);
    expect(textRows(await wire.query("select 'use sales; kill 1' from marks use index () union select 1"))).not.toEqual(
      [],
    );
    await wire.send(commands.use('other')).answer();
    expect(textRows(await wire.query('select database()'))).toEqual([['other']]);
  });

  it("kills one's own query through another replica, by either id", async () => {
    for (const idOf of [(wire) => wire.greeting.id, (wire) => wire.threadId]) {
      const wire = await sleeping(a, user);
      expect(errorIn(await (await MysqlWire.login(audited, user)).query(`kill query ${idOf(wire)}`))).toBeUndefined();
      expect(errorIn(await wire.answer()).number).toBe(1317);
      expect(textRows(await wire.query('select 1'))).toEqual([['1']]);
    }
  });

  it("kills nobody else's, and nothing by an id from another server", async () => {
    const wire = await sleeping(a, user);
    const [bob, id] = [(await stack.idp.login('bob')).dsn, wire.threadId];
    const forms = [
      `kill ${id}`,
      `kill query ${wire.greeting.id}`,
      `kill (${id})`,
      `kill hard ${id}`,
      'kill user admin',
    ];
    const hidden = [
      `do 1; kill ${id}`,
      `/*!kill ${id}*/`,
      `begin not atomic kill ${id}; end`,
      `if 1 then kill ${id}; end if`,
    ];
    const attempts = [
      ...[...forms, ...hidden].map((sql) => [connectMysql(a, bob, { multipleStatements: true }), sql]),
      [connectMysql(a, ROOT.user, ROOT), forms[0]],
      [connectMysql(tapped, user), forms[0]],
    ];
    await Promise.all(
      attempts.map(async ([client, sql]) => expect((await client).query(sql)).rejects.toThrow(/foodme code/)),
    );
    await stateIs(wire, 'User sleep');
  });

  it('tells a revoked client why, while the server holds back the end of a row', async () => {
    const username = await a.api.username(await stack.idp.login());
    const wire = await sleeping(a, username, `select repeat('x', 20000), sleep(600 * seq) from ${series(0, 1)}`);
    await a.api.post('/connection/revoke', { username });
    expect(errorIn(await wire.untilClosed())).toMatchObject({
      number: 1045,
      message: expect.stringMatching(/revoked/),
    });
    await stateIs(wire);
  });

  it('gives mysql2 the reason for a revocation, idle or busy', async () => {
    const username = await a.api.username(await stack.idp.login());
    const [idle, busy] = await Promise.all([1, 2].map(() => connectMysql(a, username)));
    const [[thread]] = await busy.query('select connection_id() threadId');
    const errors = [once(idle, 'error').then(([error]) => error), busy.query('do sleep(600)').catch((error) => error)];
    await stateIs(thread, 'User sleep');
    await a.api.post('/connection/revoke', { username });
    for (const error of await Promise.all(errors)) expect(error.message).toMatch(/revoked/);
  });

  it('audits each statement, with passwords masked', async () => {
    const { sub, dsn } = await stack.idp.login(randomUUID());
    const client = await connectMysql(audited, dsn);
    await client.execute('select ?', ['hunter2']);
    const statements = [
      "create user u1 identified by 'hunter2', u2 identified via mysql_native_password using password('hunter2')",
      "execute immediate 'alter user u1 identified by ''hunter2'''",
      "alter user u1 identified by 'hunter2",
      "l: begin alter user u1 identified by 'hunter2'; end",
      "set password for u1 = password('hunter2')",
    ];
    for (const sql of statements) await client.query(sql).catch(() => {});
    await client.end();
    await eventually(() => expect(audited.audit({ sub, event: 'disconnect' })).toHaveLength(1));
    const lines = audited.audit({ sub });
    expect(lines.map(({ event }) => event)).toEqual(['login', ...Array(5).fill('statement'), 'refusal', 'disconnect']);
    expect(lines[1]).toMatchObject({ sql: 'select ?', database: 'app' });
    expect(audited.output.text).not.toContain('hunter2');
  });

  it('drains: idle connections end at once, and a transaction may finish', async () => {
    const [idle, working] = await Promise.all([1, 2].map(() => MysqlWire.login(audited, user)));
    await working.query('begin');
    const exited = audited.stop();
    expect(errorIn(await idle.untilClosed())).toMatchObject({ number: 1053, reason: 'shutting_down' });
    for (const sql of ['insert into marks values (2)', 'commit'])
      expect(errorIn(await working.query(sql))).toBeUndefined();
    expect(errorIn(await working.untilClosed()).reason).toBe('shutting_down');
    expect([await exited, await stack.mariadb.query('select n from marks')]).toEqual([0, [{ n: 2 }]]);
  });
});
