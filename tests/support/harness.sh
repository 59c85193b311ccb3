# shellcheck shell=bash
# For tests written in bash. A script sources this file, defines functions named case_NAME (or
# soak_NAME, if slow), and ends with `run_case "$@"`. msgc_test_script in Cases.cmake makes each one
# a CTest test, and sets MSGC_LIBRARY (the path of libmsgc.so), MSGC_BUILD and MSGC_SOURCE. A case
# runs in an empty folder. Afterwards that is removed, and the case's background jobs are stopped.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C
# The distribution's programs, not whatever else is on the developer's path.
export PATH=/usr/bin:/usr/sbin:/bin:/sbin:$PATH

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

skip_case() {
  echo "skipped: $*" >&2
  exit 77
}

# with_msgc OPTIONS COMMAND...: runs COMMAND with msgc preloaded. Each process of it adds a line to
# $stats_file. Options in MSGC_OPTIONS apply too.
with_msgc() {
  MSGC_OPTIONS=$(msgc_options "$1") LD_PRELOAD=$MSGC_LIBRARY "${@:2}"
}

# start_with_msgc OPTIONS COMMAND...: the same in the background, with COMMAND's process id in $!.
start_with_msgc() {
  MSGC_OPTIONS=$(msgc_options "$1") LD_PRELOAD=$MSGC_LIBRARY "${@:2}" &
}

msgc_options() {
  echo "${MSGC_OPTIONS:+$MSGC_OPTIONS,}${1:+$1,}stats=$stats_file"
}

# stats_total FIELD, stats_max FIELD: over all the processes that have exited.
stats_total() { jq --slurp --exit-status --arg field "$1" 'map(.[$field]) | add' "$stats_file"; }
stats_max() { jq --slurp --exit-status --arg field "$1" 'map(.[$field]) | max' "$stats_file"; }

# expect_stats CONDITION: a jq condition on the array of all the lines, such as 'all(.skipped == 0)'.
expect_stats() {
  jq --slurp --exit-status "length > 0 and ($1)" "$stats_file" >/dev/null ||
    fail "the statistics do not meet '$1': $(head -n 20 "$stats_file")"
}

# Some process was collected, none skipped a collection, and none was taken to hide pointers.
expect_really_collected() {
  expect_stats 'any(.collections > 0) and all(.skipped == 0 and (.hides_pointers | not))'
}

# expect_same_output OPTIONS COMMAND...: COMMAND succeeds and prints the same, on both streams, on
# glibc and on msgc.
expect_same_output() {
  "${@:2}" >expected.out 2>expected.err || fail "on glibc, status $?: $(tail expected.err)"
  [[ -s expected.out ]] || fail "on glibc, '$2' printed nothing"
  with_msgc "$@" >actual.out 2>actual.err || fail "on msgc, status $?: $(tail actual.err)"
  diff expected.out actual.out | head -n 20 >&2 || fail "the output differs on msgc"
  diff expected.err actual.err | head -n 20 >&2 || fail "the error output differs on msgc"
}

clean_up() {
  jobs -pr | xargs --no-run-if-empty kill || true
  wait
  rm -rf "$scratch"
}

run_case() {
  local body
  body=$(compgen -A function | grep -xE "(case|soak)_${1:-}") || fail "there is no case '${1:-}'"
  scratch=$(mktemp -d)
  stats_file=$scratch/stats.jsonl
  trap clean_up EXIT
  cd "$scratch"
  "$body" "${@:2}"
}
