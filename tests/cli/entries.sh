#!/usr/bin/env bash
# What a report says of each line of the user's code, and the advice that it gives.
# shellcheck source=common.sh disable=SC2016
source "$MSGC_SOURCE/tests/cli/common.sh"

case_names_the_path_from_the_owner() {
  local sample
  for sample in 1M 0; do
    start_idle "$msgc" run --report=record --sample=$sample -- "$built/owners"
    "$msgc" dump "$service"
    report_meets record '.growing[0] | [.path[].type] == ["Server", "Store", "Table", null] and
      (.held_by | startswith("the Server made in main at owners.cpp:")) and
      (.root | test("(stack|register) of thread '"$service"'$"))'
    expect_status 0 "$msgc" report record
    expect_text out 'which holds the Server made in main' 'which holds the Store made in Server::Server()'
    echo >&3
    wait "$service"
  done
}

case_a_long_list_is_no_path() {
  "$msgc" run --report=record -- "$built/grow" remember
  report_meets record '.growing[0] | .path == [] and .root == .held_by'
}

case_one_line_is_one_entry() {
  "$msgc" leaks --report=record -o list -- "$built/grow" lose_in_libc
  (($(grep -c ': leaked ' list) == 1)) || fail "$(cat list)"
  report_meets record '(.leaks | length > 3) and ([.leaks[].origin] | unique | length == 1)'
  expect_text list "in $(jq .leaked_blocks met.json) blocks" 'under the same callers'
  expect_status 0 "$msgc" report --all-stacks record
  (($(grep -c ': leaked ' out) > 1)) || fail "$(cat out)"
  "$msgc" report -o page.html record
  (($(grep -c '<details>' page.html) == 1)) || fail "the page has several entries"
}

case_the_callers_of_a_helper_are_told_apart() {
  "$msgc" leaks -o list -- "$built/grow" lose lose_again
  (($(grep -c ': leaked ' list) == 1)) || fail "$(cat list)"
  expect_text list 'in 16776 blocks' 'also 32 MiB by 1 other stack, under '
}

case_the_heading_has_source() {
  strip -o plugin.so "$built/libfirst_plugin.so"
  "$msgc" leaks -o list -- "$built/lose" unloaded_plugins ./plugin.so ./plugin.so
  expect_text list "in $PWD/plugin.so+"
  ! grep ': leaked ' list | grep -v ' at lose.c:' || fail "these have no source"
}

case_recognises_pymalloc() {
  local script='import os; kept = [str(n) for n in range(700000)]; os._exit(0)'
  "$msgc" run --report=record -- /usr/bin/python3 -S -c "$script"
  expect_status 0 "$msgc" report record
  expect_text out PYTHONMALLOC=malloc
  PYTHONMALLOC=malloc "$msgc" run --report=record -- /usr/bin/python3 -S -c "$script"
  expect_status 0 "$msgc" report record
  expect_text out 'most of it is still reachable'
}

case_recognises_glib_s_slices() {
  "$built/grow" slice || skip_case "there is no GLib with a slice allocator"
  "$msgc" run --report=record -- "$built/grow" slice
  expect_status 0 "$msgc" report record
  expect_text out G_SLICE=always-malloc
  G_SLICE=always-malloc "$msgc" run --report=record -- "$built/grow" slice
  expect_status 0 "$msgc" report record
  expect_text out 'most of it is still reachable'
}

case_the_timeline_has_the_longest_pause() {
  # The search for holders follows a long list to the large blocks, which takes longer than marking.
  "$msgc" run --report=record -- "$built/grow" remember chain chain
  report_meets record '.max_pause_us == ([.timeline[].pause_us] | max)'
}

case_pprof_is_given_the_program_first() {
  "$msgc" leaks --report=record -o profile.pb.gz -- "$built/grow" lose_in_libc
  "$msgc" report -o old.pb.gz "$MSGC_SOURCE/tests/cli/version-1.record"
  first_path() { zcat "$1" | strings | grep -m 1 -o '/.*'; }
  [[ $(first_path profile.pb.gz) == "$built"/grow* ]] || fail "$(first_path profile.pb.gz)"
  [[ $(first_path old.pb.gz) == */lose* ]] || fail "$(first_path old.pb.gz)"
}

case_valgrind_s_own_suppressions_match() {
  command -v valgrind >/dev/null || skip_case "there is no valgrind"
  valgrind -q --leak-check=full --show-leak-kinds=all --gen-suppressions=all "$built/allocators" 2>&1 |
    sed -n '/^{/,/^}/p' >own.supp
  "$msgc" leaks --suppressions=own.supp -o report.json -- "$built/allocators"
  expect_json report.json '.leaks == [] and .suppressed[0].blocks == 11'
}

case_valgrind_s_words_are_never_passed_over() {
  "$msgc" leaks --report=record -o list -- "$built/allocators"
  block() { printf '%s\n' '{' name "$@" '}' >file.supp; }
  block memcheck:leak 'Match-Leak-Kinds: Possible, Definite' fun:memalign fun:posix_memalign
  "$msgc" report --suppressions=file.supp -o report.json record
  expect_json report.json '[.suppressed[].bytes] == [4]'
  block Memcheck:Leak 'match-leak-kinds: definitely' fun:malloc
  expect_status 2 "$msgc" report --suppressions=file.supp record
  expect_text err file.supp:4 'expected definite,'
  block Memcheck:Leaks fun:malloc
  expect_status 2 "$msgc" report --suppressions=file.supp record
  expect_text err file.supp:3
}

run_case "$@"
