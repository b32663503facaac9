const { basename } = require('node:path')

const SOURCE = {
  '^prisma-extension-rw-split$': '<rootDir>/src/index.ts',
  '^prisma-extension-rw-split/(\\w+)$': ['<rootDir>/src/$1/index.ts', '<rootDir>/src/integrations/$1/index.ts'],
}

// The Prisma 8 suite runs on the packed package, which lies beside the Prisma that it needs.
const PACKED = {
  '^(?:\\.\\./)+src/(.*)$': '<rootDir>/test/prisma8/node_modules/prisma-extension-rw-split/dist/cjs/$1',
}

const project = (displayName, testMatch, testPathIgnorePatterns = []) => ({
  displayName,
  testMatch,
  testPathIgnorePatterns,
  testEnvironment: 'node',
  modulePathIgnorePatterns: ['<rootDir>/dist', '/\\.next/'],
  moduleNameMapper: {
    ...(displayName === 'prisma8' ? PACKED : SOURCE),
    '^(\\.{1,2}/.*)\\.(c?)js$': ['$1.$2js', '$1.$2ts'],
  },
  transformIgnorePatterns: [],
  transform: {
    // The second kind are packages that ship only as ES modules.
    '\\.c?ts$|/test/\\w+/node_modules/(cookie|p-limit|p-queue|p-timeout|yocto-queue)/.*\\.js$': [
      '@swc/jest',
      {
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true },
        },
        module: { type: 'commonjs' },
      },
    ],
  },
})

// Each of these needs more than npm can install, or takes minutes, so it has a script of its own.
const separate = [
  'core/health',
  'mariadb',
  'system',
  'package',
  'extensions',
  'patroni',
  'frameworks',
  'runtimes',
  'prisma8',
  'atomic',
  'fleet',
]

module.exports = {
  // Suites spend much of their time waiting for servers. Those that share servers pause their replay, and take turns.
  maxWorkers: process.env.TEST_PRIMARY_URL ? 1 : 2,
  testTimeout: 60_000,
  projects: [
    project(
      'main',
      ['<rootDir>/test/**/*.test.ts'],
      separate.map((name) => `<rootDir>/test/${name}/`),
    ),
    ...separate.map((name) => project(basename(name), [`<rootDir>/test/${name}/**/*.test.ts`])),
  ],
}
