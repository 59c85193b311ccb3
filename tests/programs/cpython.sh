#!/usr/bin/env bash
# Modules of CPython's own test suite give the same result, test by test, as on glibc.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

ignored=()

# results_of MODULE [WRAPPER...]: a line for each test, with its outcome.
results_of() {
  rm -f results.xml
  "${@:2}" python3 -m test --timeout 800 --junit-xml "$PWD/results.xml" "${ignored[@]}" \
    "test_$1" >log 2>&1 || true
  [[ -s results.xml ]] || fail "test_$1 did not finish: $(tail -n 30 log)"
  python3 -c '
import xml.etree.ElementTree as tree
for case in tree.parse("results.xml").iter("testcase"):
    print(case.get("name"), [part.tag for part in case if not part.tag.startswith("system")])' | sort
}

# expect_same_results MODULE [STRESS]
expect_same_results() {
  results_of "$1" >expected
  (($(grep -c '\[\]$' expected) >= 5)) || fail "too few tests pass on glibc: $(tail -n 30 log)"
  results_of "$1" with_msgc "stress=${2:-2M}" >actual
  diff expected actual || fail "the results differ: $(tail -n 60 log)"
  echo "$(wc -l <actual) tests, $(stats_total collections) collections"
  expect_really_collected
}

soak_threading() { expect_same_results threading; }
soak_signal() { expect_same_results signal; }
soak_subprocess() { expect_same_results subprocess; }
soak_os() { expect_same_results os; }
soak_select() { expect_same_results select; }
soak_ctypes() { expect_same_results ctypes; }
soak_mmap() { expect_same_results mmap; }
soak_json() { expect_same_results json; }

soak_sqlite3() {
  python3 -c 'import test.test_sqlite3' || skip_case "this package of the suite lacks the module"
  expect_same_results sqlite3
}

# This module looks up names and opens sockets of every family. So it gets a network that has only
# loopback, and the families that such a namespace does not confine are left out.
soak_socket() {
  if [[ ${1:-} != confined ]]; then
    unshare --map-root-user --net true || skip_case "there are no network namespaces"
    unshare --map-root-user --net bash "$MSGC_SOURCE/tests/programs/cpython.sh" socket confined
    return
  fi
  ip link set lo up
  ignored=(--ignore='*'{VSOCK,CAN,ISOTP,J1939,RDS,TIPC,Bluetooth,QIPCRTR}'*Test')
  # Newer kernels lack UDP-Lite, and the module breaks down there instead of skipping its tests.
  python3 -c 'from socket import *; socket(AF_INET, SOCK_DGRAM, IPPROTO_UDPLITE)' 2>/dev/null ||
    ignored+=(--ignore='*UDPLITE*')
  expect_same_results socket
}

run_case "$@"
