#!/usr/bin/env bash
# What libmsgc.so exports and loads.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

# exports_of LIBRARY [NM OPTIONS]
exports_of() {
  nm --dynamic --defined-only --without-symbol-versions "$@" | awk '$2 != "A" { print $3 }' |
    sort -u
}

dynamic_entries() {
  readelf --dynamic "$MSGC_LIBRARY" | sed -n "s/.*($1).*\[\(.*\)\]/\1/p" | sort
}

case_exports_the_whole_allocator_family() {
  {
    printf '%s\n' malloc free calloc realloc reallocarray posix_memalign aligned_alloc memalign \
      valloc pvalloc malloc_usable_size free_sized malloc_trim mallinfo2 mallopt
    exports_of "$(c++ -print-file-name=libstdc++.so)" | grep -E '^_Z(nw|na|dl|da)'
  } | sort >wanted
  (($(grep -c ^_Z wanted) >= 20)) || fail "libstdc++'s operators were not found"
  comm -23 wanted <(exports_of "$MSGC_LIBRARY") | diff /dev/null - || fail "these are not exported"
}

case_exports_exactly_the_functions_of_its_header() {
  cc -E -P "$MSGC_SOURCE/include/msgc.h" | grep -oP '\bmsgc_\w+(?=\()' | sort -u >declared
  grep -qx msgc_collect declared || fail "the header was not understood"
  exports_of "$MSGC_LIBRARY" | grep ^msgc_ | diff declared - || fail "the two lists differ"
}

# Whatever else it exports stands in for a function of the same name in one of these libraries.
case_exports_nothing_internal() {
  local library
  for library in libc.so.6 libstdc++.so libjemalloc.so; do
    exports_of "$(c++ -print-file-name=$library)"
  done | sort -u >replaceable
  # Newer than the glibc of Debian 12.
  printf '%s\n' free_sized free_aligned_sized | sort -o replaceable - replaceable
  # LeakSanitizer's annotations.
  printf '%s\n' __lsan_{disable,enable,ignore_object} | sort -o replaceable - replaceable
  exports_of "$MSGC_LIBRARY" | sed /^msgc_/d | comm -23 - replaceable | diff /dev/null - ||
    fail "these are exported by mistake"
}

# Where libc has different functions under one name, a wrapper must say which it stands in for.
case_exports_with_a_version_what_libc_has_two_of() {
  nm --dynamic --defined-only "$(cc -print-file-name=libc.so.6)" |
    awk '{ sub(/@.*/, "", $3) } $3 in seen && seen[$3] != $1 { print $3 } { seen[$3] = $1 }' |
    sort -u >ambiguous
  grep -qx timer_create ambiguous || fail "libc was not understood"
  nm --dynamic --defined-only "$MSGC_LIBRARY" | awk '{ print $3 }' | sort | comm -12 - ambiguous |
    diff /dev/null - || fail "these take the place of every version"
}

case_has_a_soname() {
  [[ $(dynamic_entries SONAME) == libmsgc.so.0 ]] || fail "the soname is $(dynamic_entries SONAME)"
}

case_loads_only_libc_and_the_loader() {
  dynamic_entries NEEDED | grep -vx ld-linux-x86-64.so.2 | diff - <(echo libc.so.6) ||
    fail "it needs other libraries"
  # Nor does it load one later, as it collects.
  with_msgc stress=4K cat /proc/self/maps >maps
  expect_stats '.[0].collections > 0'
  grep -oP '[^/]+(?=\.so[.0-9]*$)' maps | sort -u |
    diff - <(printf '%s\n' ld-linux-x86-64 libc libmsgc) || fail "other libraries were loaded"
}

case_asks_for_no_executable_stack() {
  readelf --segments --wide "$MSGC_LIBRARY" | grep -E 'GNU_STACK.* RW +0x' ||
    fail "the stack would be executable"
}

run_case "$@"
