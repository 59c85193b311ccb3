#!/usr/bin/env bash
# msgc check.
# shellcheck source=common.sh
source "$MSGC_SOURCE/tests/cli/common.sh"

# expect_sign TEXT COMMAND...
expect_sign() {
  expect_status 1 "$msgc" check -- "${@:2}"
  expect_text err "then $1: 88 bytes in 1 block" "#0 hide_block at $sources/hide.c:" 'NOT safe' \
    MSGC_OPTIONS=keep=hide
}

case_sees_a_free() {
  expect_sign 'freed or reallocated' "$built/hide" frees
  expect_sign 'freed or reallocated' "$built/hide" frees_later
}

case_sees_a_realloc() {
  expect_sign 'freed or reallocated' "$built/hide" reallocates 90
  expect_sign 'freed or reallocated' "$built/hide" reallocates 9000
}

case_sees_a_write() { expect_sign 'written to' "$built/hide" writes; }

case_sees_a_child() {
  expect_sign 'written to' "$built/lose" children "$built/hide" writes
}

case_passes_with_the_option_that_it_prints() {
  expect_status 1 "$msgc" check -- "$built/hide" frees
  MSGC_OPTIONS=$(sed -n 's/.*MSGC_OPTIONS=//p' err) expect_status 0 "$msgc" check -- "$built/hide" frees
  expect_text err 'hide may hide pointers, but what it allocates is never reclaimed'
}

case_sees_a_sign_before_an_exec() {
  expect_sign 'freed or reallocated' "$built/hide" frees_then_execs true
}

case_sees_coded_pointers_that_are_never_used() {
  local way
  for way in offset relative shifted biased; do
    expect_status 1 "$msgc" check -- "$built/hide" codes $way
    expect_text err "Reached only by ${way/relative/offset} pointers: 8000 bytes" 'make_owners at'
  done
}

case_takes_no_plain_number_for_a_coded_pointer() {
  expect_status 0 "$msgc" check -- "$built/hide" codes apart
  expect_status 0 "$msgc" check -- "$built/hide" codes beside
  expect_status 0 "$msgc" check -- "$built/lose_objects" beside_full_vectors
}

case_sees_a_sign_before_a_crash() {
  ulimit -c 0
  expect_sign 'freed or reallocated' "$built/hide" frees and-aborts
  expect_text err 'killed by signal 6'
}

case_passes_a_plain_leak_and_says_what_it_saw() {
  expect_status 0 "$msgc" check --stats="$stats_file" -- "$built/hide" only_leaks
  expect_stats '.[0].reclaimed_bytes == 0 and .[0].collections > 20'
  expect_text err "observed $(stats_total collections) collections in 1 process" \
    'in 201 blocks' 'watched 88 bytes in 1 block' 'no sign' 'only the code that this run reached'
}

case_passes_programs_that_hide_nothing() {
  expect_status 0 "$msgc" check -- "$built/hide" tags
  expect_status 0 "$msgc" check -- "$built/lose" threads
  expect_status 0 "$msgc" check -- "$built/lose_objects"
  expect_status 0 "$msgc" check -- lua5.4 -e 'local t = {} for i = 1, 9999 do t[i % 99] = {i} end'
  expect_status 0 "$msgc" check -- "$built/lose" clean 3
  expect_text err 'exited with status 3'
}

case_gives_no_verdict_without_a_collection() {
  expect_status 2 "$msgc" check --boehm -- true
  expect_text err 'no verdict'
}

run_case "$@"
