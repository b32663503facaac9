# Sourced by .ci/run and scripts/release.sh. It installs all that the tests need, on Debian with Node.js 20.19 or later
# and micromamba, as root or as a user who has sudo.
POLICY=/usr/sbin/policy-rc.d

# Debian keeps servers in sbin, which a normal user's PATH lacks.
export PATH="$PATH:/usr/sbin"

announce() {
  printf '\n==> [%d:%02d] %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$1"
}

step() {
  announce "$*"
  "$@"
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

missing_packages() {
  command -v mariadbd >/dev/null || echo mariadb-server
  command -v pgbouncer >/dev/null || echo pgbouncer
  command -v haproxy >/dev/null || echo haproxy
  command -v patroni >/dev/null || echo patroni
  command -v etcd >/dev/null || echo etcd-server
  [ -d /usr/lib/python3/dist-packages/etcd ] || echo python3-etcd
  command -v openssl >/dev/null || echo openssl
  command -v chromium >/dev/null || echo chromium
  command -v docker-compose >/dev/null || echo docker-compose
  [ -e /usr/share/fonts/truetype/dejavu/DejaVuSans.ttf ] || echo fonts-dejavu-core
  compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || echo postgresql
}

# A subshell, so that the trap runs as soon as apt has finished.
install_system_packages() (
  mapfile -t packages < <(missing_packages)
  [ "${#packages[@]}" -gt 0 ] || return 0

  # Debian starts each server that it installs, unless this script forbids it. The tests start their own.
  if [ -e "$POLICY" ]; then
    as_root mv "$POLICY" "$POLICY.before-ci"
    trap 'as_root mv "$POLICY.before-ci" "$POLICY"' EXIT
  else
    trap 'as_root rm -f "$POLICY"' EXIT
  fi
  printf '#!/bin/sh\nexit 101\n' | as_root tee "$POLICY" >/dev/null
  as_root chmod 755 "$POLICY"

  as_root apt-get update
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends "${packages[@]}"
)

# A step that fails does not keep the rest of its lane from running.
run_lane() {
  local failed=()
  step() {
    announce "$*"
    "$@" || failed+=("$*")
  }
  "$1"
  [ "${#failed[@]}" = 0 ] || { printf 'Failed: %s\n' "${failed[@]}" && return 1; }
}

# Runs functions side by side, since most suites spend their time waiting for servers. All but the first have a lower
# priority, so that their builds do not hold up its servers, and their output comes last.
in_lanes() {
  local logs lane pids=() status=0
  logs="$(mktemp -d)"
  run_lane "$1" &
  pids+=($!)
  for lane in "${@:2}"; do
    (renice -n 10 -p "$BASHPID" >/dev/null && run_lane "$lane") >"$logs/$lane" 2>&1 &
    pids+=($!)
  done
  for lane in "${pids[@]}"; do wait "$lane" || status=$?; done
  cat "$logs"/*
  rm -r "$logs"
  announce "Ended with the status $status"
  return "$status"
}

step install_system_packages
step npm ci --include=dev
step npm run setup
# Both lanes need Node 24, and the schema engine that Prisma downloads when it first needs it.
step node scripts/setup-suite.mjs node24
step env CHECKPOINT_DISABLE=1 npx prisma --version
