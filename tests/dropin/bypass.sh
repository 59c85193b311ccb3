#!/usr/bin/env bash
# msgc says once when a program's own malloc takes the place of ours.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

program=$MSGC_BUILD/tests/dropin/defines_malloc

case_a_malloc_of_the_programs_own_gets_one_line() {
  with_msgc "" "$program" 2>errors
  [[ $(grep -c 'malloc of its own' errors) == 1 && $(wc -l <errors) == 1 ]] || fail "$(cat errors)"
}

case_one_that_passes_calls_on_gets_none() {
  PASS_ON=1 with_msgc "" "$program" 2>errors
  [[ ! -s errors ]] || fail "$(cat errors)"
  expect_stats '.[0].peak_heap_bytes > 0'
}

run_case "$@"
