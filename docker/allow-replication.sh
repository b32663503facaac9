#!/bin/sh
# Prepares a new primary for standbys. The image runs this once, after initdb.
# No `set -u`: the image sources a script that has lost its executable bit, and its own code reads unset variables.
set -e

# The image's "host all all all" does not match replication connections.
echo 'host replication postgres all scram-sha-256' >>"${PGDATA:?}/pg_hba.conf"

# Standbys copy this file. WAL is kept by size because a slot would fill the disk for a standby that never returns.
cat >>"$PGDATA/postgresql.conf" <<'SETTINGS'
wal_keep_size = 512MB
wal_retrieve_retry_interval = 100ms
SETTINGS
