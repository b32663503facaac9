#!/bin/sh
# Copies the primary on the first start, then runs its arguments: the server's command.
set -eu

if [ ! -s "$PGDATA/PG_VERSION" ]; then
  # Made beside PGDATA and then renamed, so that an interrupted copy is never taken for a whole one.
  partial="$PGDATA.partial"
  rm -rf "$partial"
  PGPASSWORD="$POSTGRES_PASSWORD" pg_basebackup \
    --host="$PRIMARY_HOST" --port="${PRIMARY_PORT:-5432}" --username=postgres --no-password \
    --pgdata="$partial" --checkpoint=fast --wal-method=stream --write-recovery-conf
  chmod 700 "$partial"
  if [ -d "$PGDATA" ]; then rmdir "$PGDATA"; fi
  mv "$partial" "$PGDATA"
fi

exec "$@"
