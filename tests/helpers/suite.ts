import { describe, inject, it } from 'vitest';
import type { Sources } from './global-setup.ts';

type Need = keyof Sources;

const HOW_TO_GET: Record<Need, string> = {
  postgres: 'Postgres: start Docker, or run `apt-get install postgresql` or `brew install postgresql@17`',
  postgres18: 'Postgres 18: install micromamba, or the dev dependencies with their optional packages',
  psql: 'psql, pgbench and pg_dump: run `apt-get install postgresql postgresql-client` or `brew install postgresql@17`',
  redis: 'Redis: start Docker, or run `apt-get install redis-server` or `brew install redis`',
  openssl: 'openssl: run `apt-get install openssl` or `brew install openssl`',
  chromium: 'Chromium: put `chromium` on the PATH, or set CHROMIUM to a browser of that family',
  haproxy: 'HAProxy: run `apt-get install haproxy` or `brew install haproxy`',
  keycloak: 'Keycloak: install Java 17 or later and Maven, so that it can be fetched',
  composeSpec: "Compose's loader: install Go, so that it can be built",
  drivers: 'the drivers: install Python, a JDK, Maven, Go and psqlODBC, then run `bash tests/drivers/install.sh`',
  mariadb:
    'MariaDB: run `apt-get install mariadb-server` or `brew install mariadb`; for `npm run test:mysql`, install micromamba',
  opa: 'OPA: put `opa` on the PATH, or install Go so that it can be built',
};

/** The directory that holds the binaries, or `docker`. */
export function sourceOf(need: Need) {
  const source = inject('sources')[need];
  if (!source) throw new Error(`This test needs ${HOW_TO_GET[need]}`);
  return source;
}

/** `describe` for a suite that needs servers or tools. Without them it is skipped, or fails when CI=true. */
export function describeWith(needs: Need[], name: string, body: () => void) {
  const missing = needs.filter((need) => !inject('sources')[need]);
  if (missing.length === 0) return describe(name, body);
  if (process.env.CI === 'true') return it(name, () => missing.forEach(sourceOf));
  for (const need of missing) process.stderr.write(`Skipping "${name}", which needs ${HOW_TO_GET[need]}\n`);
  return describe.skipIf(true)(name, body);
}
