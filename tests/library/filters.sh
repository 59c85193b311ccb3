#!/usr/bin/env bash
# The libraries under the seccomp filters of systemd and of containers, as Debian ships those.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

# Prints the calls in these of systemd's groups, and any other names as they are.
expand() {
  local name members
  for name; do
    if [[ $name != @* ]]; then
      echo "$name"
      continue
    fi
    mapfile -t members < <(systemd-analyze syscall-filter "$name" | grep -oP '^ +\K[@\w-]+$')
    expand "${members[@]}"
  done | sort -u
}

# What the default profile allows whatever the arguments and the container's capabilities.
allowed_in_containers() {
  jq -r '.syscalls[] | select(.action == "SCMP_ACT_ALLOW" and (.args | length) == 0
    and (.includes.caps | length) == 0
    and (.includes.arches // ["amd64"] | index("amd64"))) | .names[]' \
    /usr/share/containers/seccomp.json | sort -u
}

# confined NAMES OPTIONS COMMAND...: with msgc, which is not told of the filter. NAMES is a file.
confined() {
  local numbers
  mapfile -t numbers < <(cc -E -dM -include sys/syscall.h - </dev/null |
    awk 'NR == FNR { allowed["__NR_" $1]; next } $2 in allowed { print $3 }' "$1" -)
  "$MSGC_BUILD/tests/library/confine" "${numbers[@]}" -- \
    env MSGC_OPTIONS="$(msgc_options "$2")" LD_PRELOAD="$MSGC_LIBRARY" "${@:3}"
}

calls_named_in() { grep -rhoP "$1" "${@:2}" | sort -u; }

case_every_system_call_is_allowed_or_known_to_be_unusual() {
  cd "$MSGC_SOURCE/src"
  comm -12 <(expand @system-service) <(allowed_in_containers) >"$scratch/allowed"
  sed -n '/^bool is_unusual/,/^}/p' os/sandbox/filters.cpp | calls_named_in 'SYS_\K\w+' - |
    sort -u - "$scratch/allowed" >"$scratch/accounted"
  # The calls that the libraries make themselves, and those that they ask a filter about because
  # libc is to make them. The wrappers name others, which are the program's own.
  find . -path ./cli -prune -o -type f -exec sed 's,//.*,,' {} + | tr '\n' ' ' |
    calls_named_in '(syscall|seccomp_allows|holder_if_allowed)\([^;]*?\bSYS_\K\w+' - >"$scratch/made"
  (($(wc -l <"$scratch/made") > 40)) || fail "the calls were not found"
  grep -qx mincore "$scratch/allowed" && fail "the filters were not understood"
  comm -23 "$scratch/made" "$scratch/accounted" | diff /dev/null - || fail "a filter forbids these"
  # Nothing else issues one, but the return from a signal.
  grep -rlP '^\s*syscall$|"syscall"' --exclude-dir=cli . | sort |
    diff - <(printf '%s\n' ./arch/x86_64/{abi.h,signal_frame.cpp}) ||
    fail "a call bypasses the check"
  grep -rlw raw_syscall --exclude-dir=arch . | diff - <(echo ./os/syscall.cpp) || fail "a call bypasses the check"
}

case_a_leaking_service_stays_flat() {
  local options
  comm -12 <(expand @system-service) <(allowed_in_containers) >allowed
  cc -O2 "$MSGC_SOURCE/tests/programs/leaky.c" -o leaky
  for options in "" concurrent=1,markers=2 report=record; do
    confined allowed "$options" ./leaky >/dev/null || fail "status $? with '$options'"
  done
  expect_stats 'length == 3 and all(.skipped == 0 and .reclaimed_bytes > 4 * .peak_heap_bytes)'
}

soak_redis_runs_under_the_filter_of_its_unit() {
  local unit=/lib/systemd/system/redis-server.service names server
  read -ra names < <(grep -oP '^SystemCallFilter=\K[^~].*' "$unit")
  expand "${names[@]}" >granted
  read -ra names < <(grep -oP '^SystemCallFilter=~\K.*' "$unit")
  comm -23 granted <(expand "${names[@]}") >allowed
  confined allowed stress=8M redis-server --port 0 --unixsocket "$PWD/socket" --save '' >log &
  server=$!
  timeout 60 bash -c 'until [[ -S socket ]]; do sleep 0.1; done' || fail "no start: $(tail log)"
  redis-benchmark -s socket -n 100000 -r 50000 -d 500 -P 16 -t set,get -q >/dev/null
  (($(redis-cli -s socket dbsize) > 30000)) || fail "keys were lost"
  redis-cli -s socket save | grep -qx OK
  redis-cli -s socket shutdown nosave
  wait "$server" || fail "status $?: $(tail log)"
  expect_really_collected
}

run_case "$@"
