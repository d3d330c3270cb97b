import type { TestProject } from 'vitest/node';
import {
  findChromium,
  obtainComposeSpec,
  obtainDrivers,
  obtainHaproxy,
  obtainKeycloak,
  obtainMariadb,
  obtainMysql,
  obtainOpa,
  obtainOpenssl,
  obtainPostgres,
  obtainPostgres18,
  obtainRedis,
} from './binaries.ts';
import { dockerAnswers } from './docker.ts';

/** For each thing a suite may need: the directory of its binaries, `docker`, or nothing when it can't be had. */
export type Sources = Partial<
  Record<
    | 'postgres'
    | 'postgres18'
    | 'psql'
    | 'redis'
    | 'openssl'
    | 'opa'
    | 'mariadb'
    | 'chromium'
    | 'haproxy'
    | 'keycloak'
    | 'composeSpec'
    | 'drivers',
    string
  >
>;

declare module 'vitest' {
  interface ProvidedContext {
    sources: Sources;
  }
}

export default async function setup(project: TestProject) {
  const docker = await dockerAnswers();
  const psql = await obtainPostgres();
  const postgres18 = await obtainPostgres18();
  project.provide('sources', {
    psql,
    postgres18,
    postgres: docker ? 'docker' : (psql ?? postgres18),
    redis: docker ? 'docker' : await obtainRedis(),
    openssl: await obtainOpenssl(),
    mariadb: project.name === 'mysql' ? await obtainMysql() : await obtainMariadb(),
    opa: await obtainOpa(),
    ...(project.name === 'slow' && {
      chromium: findChromium(),
      haproxy: await obtainHaproxy(),
      keycloak: await obtainKeycloak(),
      composeSpec: await obtainComposeSpec(),
    }),
    ...(/^(slow|mysql)$/.test(project.name) && { drivers: await obtainDrivers() }),
  });
}
