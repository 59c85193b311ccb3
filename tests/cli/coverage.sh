#!/usr/bin/env bash
# Neither check nor leaks passes what it did not observe.
# shellcheck source=common.sh disable=SC2016
source "$MSGC_SOURCE/tests/cli/common.sh"

# expect_gap REASON COMMAND...
expect_gap() {
  expect_status 2 "$msgc" check --wait=0.1 -- "${@:2}"
  expect_text err 'not observed' "$1" inconclusive
  expect_status 2 "$msgc" leaks --wait=0.1 --error-exitcode=9 -- "${@:2}"
  expect_text err 'not observed' "$1"
}

case_skipped_collections() {
  "$built/grow" use_aio || skip_case "there is no kernel AIO"
  expect_gap kernel_pointers "$built/grow" use_aio
  expect_no_text err 'no leaks found'
}

case_chroot() {
  need_root
  expect_gap no_proc "$built/grow" jail
}

case_a_record_that_cannot_be_written() {
  expect_gap 'could not write' bash -c 'ulimit -f 0; : 2>/dev/null'
}

case_a_cleared_environment() {
  expect_gap 'ran true' env -i true
  expect_gap 'ran true' sh -c 'env -u LD_PRELOAD true; exit 0'
  expect_gap 'ran /bin/true' "$built/grow" spawn_bare
  expect_gap 'ran exit' "$built/grow" shell_bare
  expect_gap 'ran /bin/true' python3 -S -c 'import subprocess; subprocess.run("/bin/true", env={})'
}

case_a_malloc_of_the_program_s_own() { expect_gap 'malloc of its own' "$built/own_malloc"; }

case_a_child_that_is_killed() {
  expect_gap 'not seen to its end' sh -c 'sh -c "kill -KILL \$\$"; exit 0'
}

case_ordinary_children_are_no_gap() {
  echo 'leak:*' >all.supp
  local script='yes | head -n 1; (exit 0); ./missing; PATH=/none:$PATH env true; exec true'
  expect_status 0 "$msgc" leaks --error-exitcode=9 --suppressions=all.supp -- sh -c "$script"
  expect_no_text err 'not observed'
}

case_both_go_on_after_setuid() {
  need_root
  export TMPDIR=$PWD # which only root can enter
  expect_status 9 "$msgc" leaks --error-exitcode=9 -- "$built/grow" drop workers
  (($(grep -c 'Direct leak of 33552000 bytes' err) == 3)) || fail "$(cat err)"
  expect_status 1 "$msgc" check -- "$built/hide" frees_as_nobody
  expect_no_text err 'not observed'
}

case_leaks_lists_them_when_it_is_stopped() {
  stop_with TERM '' 143 "$msgc" leaks -- "$built/grow" lose idle
  expect_text err 'Direct leak of 335' 'killed by signal 15'
  stop_with INT - 130 "$msgc" leaks -- "$built/grow" lose idle
  expect_text err 'Direct leak of 335' 'killed by signal 2'
  stop_with TERM '' 9 "$msgc" leaks --error-exitcode=9 -- "$built/grow" reraise_term lose idle
  expect_text err 'Direct leak of 335'
  expect_no_text err 'not observed'
}

case_check_is_inconclusive_about_a_server_that_is_stopped() {
  stop_with TERM '' 2 "$msgc" check -- "$built/grow" lose idle
  expect_text err inconclusive 'never cleaned up'
  stop_with TERM '' 2 "$msgc" check -- "$built/grow" catch_term lose idle
  expect_text err inconclusive
  stop_with TERM '' 0 "$msgc" check -- "$built/grow" idle
}

run_case "$@"
