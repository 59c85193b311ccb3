# shellcheck shell=bash disable=SC2034,SC2016
# What the tests of the command share.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

msgc=$MSGC_BUILD/msgc
built=$MSGC_BUILD/tests/cli
sources=$MSGC_SOURCE/tests/cli/programs
unset DEBUGINFOD_URLS

# expect_status STATUS COMMAND...: leaves what it printed in the files out and err.
expect_status() {
  local status=0
  "${@:2}" >out 2>err || status=$?
  ((status == $1)) || fail "status $status, not $1, from ${*:2}: $(cat out err)"
}

# expect_text FILE TEXT...
expect_text() {
  local text
  for text in "${@:2}"; do grep -qF -- "$text" "$1" || fail "no '$text' in: $(head -c 4000 "$1")"; done
}

expect_no_text() {
  ! grep -qF -- "$2" "$1" || fail "'$2' is in: $(head -c 4000 "$1")"
}

# expect_json FILE CONDITION
expect_json() {
  jq --exit-status "$2" "$1" >/dev/null || fail "not '$2': $(head -c 4000 "$1")"
}

# await COMMAND...: until it succeeds, for at most 20 seconds.
await() {
  local deadline=$((SECONDS + 20))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || fail "timed out waiting for: $*"
    sleep 0.02
  done
}

# report_meets RECORD CONDITION
report_meets() {
  "$msgc" report --format=json "$1" >met.json
  jq --exit-status "$2" met.json || { jq -c 'del(.timeline, .leaks[].frames, .growing[].frames)' met.json >&2 && false; }
}

need_root() { ((EUID == 0)) || skip_case "it takes root"; }

# start_idle COMMAND...: runs grow, as $service, until it says that it is idle. A line on descriptor
# 3 lets it go on.
start_idle() {
  rm -f orders said
  mkfifo orders
  exec 3<>orders
  "$@" <orders >said 3>&- &
  service=$!
  await test -s said
}

# stop_with SIGNAL TARGET STATUS COMMAND...: TARGET is - for the whole group, as with Ctrl-C.
stop_with() {
  local status=0
  start_idle perl -e '$SIG{INT} = "DEFAULT"; setpgrp; exec @ARGV' "${@:4}" 2>err
  kill -s "$1" -- "$2$service"
  wait "$service" || status=$?
  ((status == $3)) || fail "status $status, not $3: $(cat err)"
}
