import { beforeAll, expect, it } from 'vitest';
import { connectMysql, startMariadbStack } from '../helpers/mariadb.ts';
import { MASK_SETTINGS, maskedBy } from '../helpers/masks.ts';
import { ALL_WRITES, startOpa } from '../helpers/opa.ts';
import { describeWith } from '../helpers/suite.ts';

const HIDDEN = { replace: { value: null } };

describeWith(['mariadb', 'redis', 'opa'], 'a policy on what only MySQL has', () => {
  let [stack, client] = [];
  const contents = () => stack.mariadb.query('select * from pets; select * from members');

  beforeAll(async () => {
    const opa = await startOpa();
    stack = await startMariadbStack();
    await stack.mariadb.query(`
      create table pets (id int primary key, owner varchar(9), secret varchar(9));
      insert into pets values (1, 'alice', '1'), (2, 'bob', 'CANARY');
      create table members (id int primary key, team varchar(9), mail varchar(9), doc json, unique same (team, (lower(mail))));
      insert into members values (1, 'a', 'X@x', '{"a": 1}'), (2, 'b', 'x@x', '{}');
      create table pay (id int primary key, amount int, pad char(200), key ((amount + 0)));
      insert into pay values (1, 30, ''), (2, 10, ''), (3, 20, '')`);
    await opa.put({
      ...ALL_WRITES,
      pets: 'allow if data.tables.pets.owner == input.userinfo.sub',
      members: maskedBy({ mail: HIDDEN, doc: HIDDEN }),
      pay: maskedBy({ amount: HIDDEN }),
    });
    client = await connectMysql(
      await stack.serve({ ...opa.settings, ...MASK_SETTINGS }),
      (await stack.idp.login('alice')).dsn,
    );
  });

  it.each([
    [
      "update pets p, lateral (select 1 from pay where pay.id = p.secret + 0) z set owner = '' where p.id = 2",
      'beside LATERAL',
    ],
    [
      'delete p from pets p join lateral (select 1 from pay where pay.id = p.secret) z where p.id = 2',
      'beside LATERAL',
    ],
    ["update members set team = 'b' where id = 1", 'the key "same", which has a masked column'],
    ["update members set id = id + 10 where doc->>'$.a' = 1", 'use JSON_EXTRACT on "doc"'],
  ])('refuses %s', async (sql, message) => {
    const before = await contents();
    await expect(client.query(sql)).rejects.toThrow(message);
    expect(JSON.stringify((await client.query('show warnings'))[0])).not.toContain('CANARY');
    expect(await contents()).toEqual(before);
  });

  it('reads through no index on an expression of a masked column', async () => {
    expect((await client.query('select id from pay'))[0]).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
  });
});
