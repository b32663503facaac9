#!/usr/bin/env bash
# What must pass before a release, besides .ci/run: the other versions that we support, and the long runs.
set -euo pipefail
cd "$(dirname "$0")/.."
source .ci/set-up.sh

# With the version in package-lock.json, these stand for all that we support.
OTHER_PRISMA_VERSIONS=(6.14.0 6.19.3 7.0.1)
# The oldest and the newest skip the two slowest suites, which run on 8.4.
OTHER_MYSQL_VERSIONS=(5.7.20 9.6.0)
# The oldest and the newest major version that we support.
OLDEST_POSTGRES=14.23
NEWEST_POSTGRES=18.6

# These need a fair share of the processor: replicas that get none fall behind, and serve no strong read.
servers_lane() {
  step npm run test:faults
  step npm run test:endpoint
  step npm run test:bank
  step npm run test:mysql -- 8.4.2
  for version in "${OTHER_PRISMA_VERSIONS[@]}"; do
    step npm run test:prisma -- "$version"
  done
  # One run stands for both Node 24 and the newest PostgreSQL.
  PATH="$PWD/node_modules/.cache/node-24/bin:$PATH" step npm run test:postgres -- "$NEWEST_POSTGRES" \
    --testPathPatterns 'test/(core|integrations|prisma)/(?!types)'
  # Only the tests that depend on the server's version.
  step npm run test:postgres -- "$OLDEST_POSTGRES" --testPathPatterns 'core/(api|execute|freshness|sources)/'
  for version in "${OTHER_MYSQL_VERSIONS[@]}"; do
    step npm run test:mysql -- "$version" --testPathIgnorePatterns bank switchover
  done
  step npm run test:urls -- --testPathPatterns 'core/execute/(routing|transactions)|freshness/consistency'
}

generated_lane() {
  step npm run test:isolation
  step npm run test:simulation
}

in_lanes servers_lane generated_lane
