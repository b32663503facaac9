#!/bin/sh
# Succeeds on a primary that answers, and on a standby that also receives WAL.
set -eu

# Over TCP, because the server that the image runs during its set-up listens only on a socket.
answer=$(
  PGPASSWORD="$POSTGRES_PASSWORD" psql --host=127.0.0.1 --username=postgres --no-password --no-psqlrc \
    --tuples-only --no-align \
    --command="SELECT NOT pg_is_in_recovery() OR EXISTS (SELECT FROM pg_stat_wal_receiver WHERE status = 'streaming')"
)
[ "$answer" = t ]
