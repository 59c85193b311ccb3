#!/usr/bin/env bash
# Another preloaded library gives the program a clock of its own.
# shellcheck source=tests/support/harness.sh
source "$(dirname "$0")/../support/harness.sh"

case_waits_end_on_time_under_libfaketime() {
  local faketime=/usr/lib/x86_64-linux-gnu/faketime/libfaketimeMT.so.1 preload
  [[ -e $faketime ]] || skip_case "libfaketime is not installed"
  for preload in "$MSGC_LIBRARY $faketime" "$faketime $MSGC_LIBRARY"; do
    timeout 60 env FAKETIME=+1y FAKETIME_DONT_FAKE_MONOTONIC=0 LD_PRELOAD="$preload" \
      "$MSGC_BUILD/tests/guest/guest_cases" sleeps_end_on_time || fail "status $? with $preload"
  done
}

run_case "$@"
