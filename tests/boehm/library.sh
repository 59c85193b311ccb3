# shellcheck shell=bash
# libgc.so.1 as a file: its exports, what it loads, and the ways in which it is loaded.
# shellcheck source=tests/support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

ours=$MSGC_BUILD/compat/libgc.so.1

# Each export's name, and for a variable its size.
exports() {
  readelf --wide --dyn-syms "$1" |
    awk '$7 != "UND" && $8 ~ /^GC_/ { print $8, ($4 == "OBJECT" ? $3 : "function") }' | sort
}

case_exports_match_boehms() {
  # No header declares these. They expose Boehm's own data structures.
  local internal='^GC_(arrays|a?u?objfreelist_ptr) '
  {
    exports "$BOEHM_LIBRARY" | grep -vE "$internal"
    printf '%s function\n' GC_get_sp_corrector GC_set_sp_corrector  # since 8.2.4
  } | sort -u >expected
  (($(wc -l <expected) > 250)) || fail "the system library's exports were not read"
  exports "$ours" | diff expected - || fail "the exports differ"
  ! nm --dynamic --defined-only "$ours" | grep -v ' GC_' || fail "something else is exported"
}

case_every_export_is_documented() {
  local name
  for name in $(exports "$ours" | cut -d ' ' -f 1); do
    # The page lists a setter and its getter as one, GC_[gs]et_NAME.
    grep -qwF -e "$name" -e "${name/#GC_[gs]et_/GC_[gs]et_}" "$MSGC_SOURCE/docs/boehm.md" ||
      fail "docs/boehm.md does not mention $name"
  done
}

# A program built for Debian 13 compares the version with its header's.
case_a_program_for_a_later_release_gets_its_version() {
  cc -x c -o program - -x none "$ours" <<<'
    unsigned GC_get_version(void);
    void GC_set_sp_corrector(void*);
    int main(void) { GC_set_sp_corrector(0); return GC_get_version() < 0x080204; }'
  LD_LIBRARY_PATH=$MSGC_BUILD/compat ./program || fail "the version is too old"
}

case_it_needs_only_libc() {
  readelf --dynamic "$ours" >dynamic
  grep -qF 'soname: [libgc.so.1]' dynamic || fail "the soname is wrong"
  ! grep NEEDED dynamic | grep -vE 'libc\.so|ld-linux' || fail "it needs another library"
}

case_it_can_be_loaded_late_on_another_thread() {
  MSGC_OPTIONS=$(msgc_options "") "$LATE_LOADER" "$ours"
  expect_stats 'all(.collections > 0 and .skipped == 0)'
}

case_it_works_beside_the_preloaded_library() {
  LD_LIBRARY_PATH=$MSGC_BUILD/compat with_msgc "" "$API_CASES" threads_come_and_go_while_others_collect
  expect_stats 'length == 2 and any(.collections > 0)'
}

run_case "$@"
