#!/usr/bin/env bash
# A smoke test of the driver. It asserts nothing about speed.
source "$(dirname "$0")/../support/harness.sh"

bench=$MSGC_BUILD/tests/bench/msgc_bench

# expect_line FILE PATTERN
expect_line() {
  grep -Eq -- "$2" "$1" || fail "no line matches '$2' in: $(cat "$1")"
}

case_driver() {
  "$bench" --runs=1 --peers=jemalloc --chart=chart malloc/containers-1 >output
  expect_line output '^\| containers-1 +\| +[0-9.]+ ms \| +[0-9.]+× \([0-9.]+ ms\)'
  expect_line output '^\| containers-1 +\| +[0-9.]+ MiB \| +[0-9.]+× \([0-9.]+ MiB\)'
  expect_line chart '>containers-1</text>'

  "$bench" --commands malloc/churn-2 >output
  expect_line output 'LD_PRELOAD=.*/libmsgc.so.*/malloc_workloads.* churn 2$'

  # The loader skips a preload that is no library, and the program then succeeds on glibc.
  echo 'not a library' >libmsgc.so
  ! "$bench" --runs=1 --peers=glibc --build="$PWD" startup >output 2>&1 ||
    fail "the driver accepted a run without the library"
  expect_line output 'does not load .*/libmsgc.so'
  expect_line output '^\| true +\| +failed'
}

run_case "$@"
