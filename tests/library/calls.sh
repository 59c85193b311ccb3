#!/usr/bin/env bash
# The table of wrapped calls leaves no gap between libc's functions and syscall().
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

# rows KINDS: the names in the rows of those kinds, which is a regular expression.
rows() { grep -oP "^($1)\(\K\w+" "$MSGC_SOURCE/src/api/libc/calls.def" | sort; }

exports_of() {
  nm --dynamic --defined-only --without-symbol-versions "$1" | awk '{ print $3 }' | sort -u
}

case_a_wrapper_with_the_name_of_a_system_call_serves_that_too() {
  cc -E -dM -include sys/syscall.h - </dev/null | grep -oP '^#define SYS_\K\w+' | sort >kernel
  exports_of "$MSGC_LIBRARY" | comm -12 - kernel >both
  grep -qx setresuid both || fail "the lists were not understood"
  # A clone cannot return through a wrapper.
  comm -3 both <(rows CALL) | diff <(echo clone) - || fail "the table and the exports differ"
}

case_a_system_call_in_the_table_has_no_unwrapped_function() {
  # libc's fork runs our handlers. Its other four are known to pass the library by.
  printf '%s\n' fork pidfd_send_signal pivot_root setfsgid setfsuid >known
  exports_of "$(cc -print-file-name=libc.so.6)" | comm -12 - <(rows SYSTEM_CALL) |
    diff known - || fail "these are not wrapped"
}

run_case "$@"
