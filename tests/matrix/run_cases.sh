#!/usr/bin/env bash
# Usage: run_cases.sh PATTERN. Runs the cases whose names match, inside one system of the matrix.
set -u
pattern=$1
passed=0 failed=0 skipped=0
log=$(mktemp)
ulimit -c 0

# one_case NAME FOLDER [VARIABLE=VALUE...] COMMAND...
one_case() {
  [[ $1 =~ $pattern ]] || return 0
  { timeout -s KILL 300 env -C "${@:2}" >"$log" 2>&1 </dev/null; } 2>/dev/null
  local status=$?
  case $status in
    0) ((++passed)) ;;
    77) ((++skipped)) && echo "$1: $(tail -n 1 "$log")" ;;
    *) ((++failed)) && echo "FAILED $1 (status $status): $(tail -n 3 "$log")" ;;
  esac
}

echo "matrix: $(uname -sr), $(getconf GNU_LIBC_VERSION)"
# shellcheck source=/dev/null
source /build/cases.sh
echo "$passed passed, $failed failed, $skipped skipped"
((failed == 0 && passed != 0))
