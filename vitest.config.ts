import { defineConfig } from 'vitest/config';

const withServers = { globalSetup: 'tests/helpers/global-setup.ts', setupFiles: 'tests/helpers/file-setup.ts' };

export default defineConfig({
  test: {
    // Integration tests spend most of their time waiting on other processes, so even two cores can run three files.
    maxWorkers: 3,
    maxConcurrency: 12,
    projects: [
      { extends: true, test: { name: 'unit', include: ['tests/unit/**/*.test.ts'], testTimeout: 30_000 } },
      {
        extends: true,
        test: {
          name: 'integration',
          include: ['tests/integration/**/*.test.ts'],
          ...withServers,
          testTimeout: 60_000,
          hookTimeout: 120_000,
        },
      },
      {
        extends: true,
        test: {
          name: 'slow',
          include: ['tests/{slow,drivers}/**/*.test.ts'],
          ...withServers,
          testTimeout: 300_000,
          hookTimeout: 600_000,
        },
      },
      {
        extends: true,
        // The suites for MariaDB once more, with MySQL in its place.
        test: {
          name: 'mysql',
          include: ['tests/**/mysql/*.test.ts', 'tests/drivers/mysql.test.ts'],
          exclude: ['tests/unit/**', 'tests/slow/mysql/{login,refresh}.test.ts'],
          env: { FOODME_TEST_SERVER: 'mysql' },
          ...withServers,
          testTimeout: 300_000,
          hookTimeout: 600_000,
        },
      },
      {
        extends: true,
        // Measurements, which depend on the machine and so are no part of any test run.
        test: {
          name: 'soak',
          include: ['tests/soak/*.soak.ts'],
          ...withServers,
          testTimeout: 3_600_000,
          maxWorkers: 1,
          sequence: { groupOrder: 1 },
        },
      },
      {
        extends: true,
        test: {
          name: 'bench',
          include: ['tests/bench/*.bench.ts'],
          ...withServers,
          testTimeout: 3_600_000,
          hookTimeout: 600_000,
        },
      },
    ],
  },
});
