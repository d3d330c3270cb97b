/** Conditions on `pets`, as an agent might write them, with names that the server resolves in many ways. */
export const FILTERS = String.raw`
exists (select from grants join (select 20 as home) v using (home) where home = pets.home)
exists (select from grants natural join (select 20 as home) v where home = pets.home and level = 2)
exists (select from grants full join (select 9 as home) v using (home) where home = pets.home)
exists (select from grants join homes on homes.id = grants.home where owner = pets.owner and city = 'Rome')
home in (select id from homes where city = 'Rome' union select 9 order by id)
home in (select id from homes union select home from grants order by id desc limit 1)
home in (select parent from homes union select 20 order by parent limit 1)
home in (select level from grants union select 20 order by level)
home in (select home from grants intersect select id from homes order by 1)
home::text = (select id::text from homes order by id limit 1)
home::text in (select distinct id::text from homes order by id limit 1)
home = (select h.id from homes h, grants g order by id limit 1)
home = (select h.id from homes h join public.pets q on q.home = h.id order by id desc limit 1)
home in (select distinct on (home) home from grants order by home, level)
home in (select home from grants group by home having count(*) > 1)
id = (select count(*) from grants group by home order by count desc limit 1)
home = (select max(id) from homes order by max)
home in (select home from grants group by rollup(home) having grouping(home) = 0 and sum(level) > 1)
home in (select home from (select home, row_number() over (partition by home order by level) rn from grants) x where rn = 2)
home in (select first_value(id) over w from homes window w as (order by id desc))
home in (with recursive t as (select id, parent from homes where id = 10 union all select h.id, h.parent from homes h join t on h.id = t.parent) select id from t)
home in (with recursive t(n) as (select 9 union all select n+1 from t where n < 10) select n from t)
home in (with recursive n(n) as (select 9 union all select n+1 from n where n < 10) select n from n)
home in (with recursive t as (select id, parent from homes where id = 20 union all select h.id, h.parent from homes h join t on h.id = t.parent) cycle id set is_cycle using path select id from t where not is_cycle and cardinality(path) < 3)
home in (with recursive t as (select id, parent from homes where id = 20 union all select h.id, h.parent from homes h join t on h.id = t.parent) search depth first by id set path select id from t order by path desc limit 1)
home in (with allowed(allowed) as (values (20),(9)) select allowed from allowed)
home in (with allowed as (select g from unnest(array[20]) g) select g from allowed)
home in (with allowed as (select g from unnest(array[20]) g) select allowed.g from allowed)
home in (select x.g from (select g from generate_series(9,10) g) x)
home in (select g from generate_series(9,10) g union select 20 order by g)
home in (select g from generate_series(9,10) g group by g order by g)
home in (select distinct g from generate_series(9,10) g order by g)
home in (select g from unnest(array[20,9]) with ordinality g where ordinality = 1)
home in (select generate_series from generate_series(9,10))
home in (select unnest from unnest(array[20]))
exists (select from jsonb_array_elements_text('["bob"]') r where r = owner)
exists (select from jsonb_array_elements('[{"o":"bob"}]') r where r->>'o' = owner)
exists (select from jsonb_array_elements_text('["bob"]') value where value = owner)
exists (select from jsonb_each_text(meta) value where value = '20')
exists (select from jsonb_to_recordset('[{"r":20}]') as r(r int) where r = home)
exists (select from unnest(tags) tag where tag = 'b')
exists (select from unnest(tags) tag where tag like 'b%' and lower(tag) = 'b' and tag is not null)
exists (select from unnest(tags) tags where tags = 'b')
exists (select from unnest(array[addr]) a where (a).city = 'Rome' and zip = 3)
exists (select from (select h from homes h) x where (x.h).id = home and (h).city = 'Rome')
exists (select from (select to_jsonb(h) as h from homes h) x where x.h->>'id' = home::text)
exists (select from homes h where h is not null and (h).id = home)
exists (select from homes where to_jsonb(homes)->>'id' = home::text)
exists (select from (select pets) x where (x.pets).id = 3)
exists (select from homes left join grants g on g.home = homes.id where g is null and homes.id = pets.home)
(pets).home = 20
pets is not null
is_bob(pets)
pets.is_bob
(addr).city = 'Rome'
(pets.addr).zip = 2
tags[1] = 'b'
meta['a'] = '20'
tags[id] is not null
"Żółw" = 2
exists (select from homes where "Größe" = "Żółw" and city = 'Rome')
U&"h\006Fme" = 20
U&"h!006Fme" UESCAPE '!' = 20
exists (select from homes where U&"c!0069ty" UESCAPE '!' = 'Rome' and id = home)
exists (select from U&"h\006Fmes" where city = 'Rome' and id = home)
tableoid = 'public.pets'::regclass
xmin::text <> '0'
exists (select from homes where tableoid = 'public.homes'::regclass and id = home)
exists (select from unnest(array['public.pets']) t where t::regclass = tableoid)
exists (select from (select 1) t where tableoid = 'public.pets'::regclass)
home in (select id from archive.rooms where n = 1)
exists (select from archive.rooms where archive.rooms.id = public.pets.home)
exists (select from public.pets q where q.id < public.pets.id and owner = pets.owner)
exists (select from public.pets where id = 3 and owner = 'bob')
exists (select from homes h, lateral (select level from grants where home = h.id) l where level = 2 and id = home)
exists (select from homes h where id = home and city = 'Rome' for share of h)
exists (select from homes h (a, b) where a = home and b = 'Rome' and id = 3)
not exists (select from blocked where blocked = owner)
owner not in (select blocked from blocked)
owner not in (select blocked::text from blocked)
home in (values (20), (9) order by column1)
home in (select column1 from (values (20)) v)
(select owner) = 'bob'
(select count(*) from grants where home = pets.home) > 1 or owner = 'alice'
exists (select from (select (addr).city) a where city = 'Rome')
addr in (select (g.owner, level)::addr from grants g order by addr)
exists (select from archive.pets where archive.pets.id = public.pets.id)
not exists (select from archive.pets where archive.pets.id = public.pets.id)
exists (select from archive.pets, public.pets where archive.pets.id = public.pets.id and public.pets.home = 20)
exists (select from archive.pets a where a.id = pets.id and level = 1)
exists (select from grants g join homes h on h.id = g.home where g.home = pets.home and level = 2)
not exists (select from blocked where blocked::text = owner)
exists (select from jsonb_each_text(meta) value where value::text = '20')
owner in (select lower(city) as owner from homes group by owner union select 'bob')
exists (select from unnest(tags) a, jsonb_array_elements('["b"]') r where r #>> '{}' = a)
to_jsonb(pets) ->> 'home' = '20'
home in (select x from generate_series(9,20) x where x in (select x from unnest(array[20]) u(x)))
home in (select n from generate_series(9,20) n where n in (select n from (values (20)) v(n)))
not exists (select from blocked b, unnest(array['bob']) u(b) where b::text = owner)
exists (select from unnest(tags) tag where exists (select from (values ('b')) v(tag) where tag = 'b'))
not exists (select from grants value, jsonb_each_text(meta) where value::text = '20')
exists (with ids(ids) as (values (array[20])) select from ids where home = any(ids))
exists (select from array_fill(20, array[1]) ids where home = any(ids) and ids[1] = 20)
`
  .trim()
  .split('\n');

/** The server refuses these in a plain WHERE. */
export const INVALID = ['to_jsonb is not null'];
