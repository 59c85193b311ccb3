#!/usr/bin/env bash
# Usage: run_cases.sh PATTERN [LIMITS]. Runs the cases whose names match, inside one system of the
# matrix. Each line of the file LIMITS names a case that the system cannot pass, and says why. Such
# a case still runs, and counts as skipped unless it crashes or loses a live block.
set -u
pattern=$1 limits=${2:-/dev/null}
passed=0 failed=0 skipped=0
log=$(mktemp)
ulimit -c 0

# one_case NAME FOLDER [VARIABLE=VALUE...] COMMAND...
one_case() {
  [[ $1 =~ $pattern ]] || return 0
  local start=$SECONDS
  { timeout -s KILL 300 env -C "${@:2}" >"$log" 2>&1 </dev/null; } 2>/dev/null
  local status=$? limit
  ((SECONDS - start < 30)) || echo "$1 took $((SECONDS - start)) s"
  limit=$(sed -n "s/^$1 //p" "$limits")
  if [[ $limit && $status == [12] ]] && ! grep -qE 'victim [0-9]+ was' "$log"; then
    echo "skipped: $limit" >"$log"
    status=77
  fi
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
