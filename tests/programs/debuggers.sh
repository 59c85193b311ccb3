#!/usr/bin/env bash
# A threaded program is collected under gdb and strace, and they work as usual.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

program=("$MSGC_BUILD/tests/dropin/places_cases" stack_of_another_thread)
strace -o /dev/null true || skip_case "processes cannot be traced here"

case_strace() {
  strace -f -o trace -E "LD_PRELOAD=$MSGC_LIBRARY" -E "MSGC_OPTIONS=$(msgc_options "")" "${program[@]}"
  expect_really_collected
}

# gdb must not halt at the signal that stops threads, and must unwind through its handler.
case_gdb() {
  gdb -nx -batch -iex 'set debuginfod enabled off' -iex 'set debug-file-directory /nonexistent' \
    -ex 'set startup-with-shell off' -ex "set environment LD_PRELOAD=$MSGC_LIBRARY" \
    -ex "set environment MSGC_OPTIONS=$(msgc_options "")" -ex 'set breakpoint pending on' \
    -ex 'tbreak msgc::roots::scan_process' -ex run -ex 'thread apply all backtrace' -ex continue \
    --args "${program[@]}" >transcript 2>&1
  local expected
  for expected in 'signal handler called' hold_on_stack 'exited normally'; do
    grep -q "$expected" transcript || fail "gdb did not say '$expected': $(cat transcript)"
  done
  expect_really_collected
}

run_case "$@"
