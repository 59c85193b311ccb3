#!/usr/bin/env bash
# Services of several processes: their records, their containers, and the ways in which they end.
# shellcheck source=common.sh disable=SC2016
source "$MSGC_SOURCE/tests/cli/common.sh"

case_only_contemporaries_add_up() {
  mkdir apart together
  for _ in 1 2 3; do "$msgc" run --report=apart/%p -- "$built/grow" remember; done
  report_meets apart '(.growth.reachable_bytes | . > 30e6 and . < 40e6) and
    (.other_processes | length == 2) and any(.notes[]; contains("did not all live at one time"))'
  start_idle "$msgc" run --report=together/%p -- "$built/grow" remember idle
  "$msgc" run --report=together/%p -- "$built/grow" remember
  echo >&3
  wait "$service"
  report_meets together '.growth.reachable_bytes > 60e6'
}

case_children_with_nothing_to_report_leave_no_record() {
  local name
  for name in record 'record-%p'; do
    rm -rf records && mkdir records
    "$msgc" run --report="records/$name" -- \
      sh -c '/bin/true; (exit 0); sh -c "/bin/true; :"; "$0" lose; "$0" remember; :' "$built/grow"
    (($(find records -type f | wc -l) == 3)) || fail "$(ls records)"
    report_meets records '.leaked_bytes > 10e6 and .growing != []'
  done
}

case_the_records_of_ended_children_are_bounded() {
  echo precious >record.1
  "$msgc" run --report=record --sample=0 -- \
    sh -c 'for _ in $(seq 75); do "$0" plain & wait; done; echo $! >last' "$built/lose"
  local records=(record.*)
  # Sixty-four, the one that made room for itself, and the file that is no record.
  ((${#records[@]} == 66)) || fail "there are ${#records[@]}"
  [[ -s record.$(<last) && $(<record.1) == precious ]] || fail "$(ls)"
}

case_the_log_has_the_time_and_names_a_full_disk() {
  local before=${EPOCHREALTIME/[.,]/} time
  "$msgc" run --log=log --stress=8M -- "$built/grow" lose
  time=$(sed -n '1s/.* time_us=//p' log)
  ((before <= time && time <= ${EPOCHREALTIME/[.,]/})) || fail "$(cat log)"
  expect_status 0 "$msgc" run --log=/dev/full --stress=8M -- "$built/grow" lose
  expect_text err 'No space left on device'
}

case_dump_refreshes_the_workers() {
  start_idle "$msgc" run --report=record --report-every=0 -- "$built/grow" fork_and_wait remember idle
  expect_status 0 "$msgc" dump "$service"
  (($(grep -c 'has written its record' out) == 2)) || fail "$(cat out)"
  report_meets record.[0-9]* '.growing != []'
  echo >&3
  wait "$service"
}

case_the_sysroot_has_the_modules() {
  mkdir bin
  cp "$built/lose" bin/program
  "$msgc" run --report=record --sample=0 -- bin/program plain
  # An absolute link is followed within the root.
  mkdir -p "root$PWD"
  mv bin root/real
  ln -s /real "root$PWD/bin"
  expect_status 0 "$msgc" report record
  expect_text out 'program is missing' --sysroot
  expect_status 0 "$msgc" report --sysroot=root record
  expect_text out lose.c
  expect_status 2 "$msgc" report --sysroot=nowhere record
  expect_text err nowhere
}

case_a_live_container_s_root_is_found() {
  unshare --mount --pid --fork --mount-proc true || skip_case "there are no namespaces"
  mkdir private
  start_idle unshare --mount --pid --fork --mount-proc sh -c 'mount -t tmpfs none private &&
    cp "$1" private && exec "$0" run --report=private/record -- private/grow remember idle' \
    "$msgc" "$built/grow"
  expect_status 0 "$msgc" dump "$(grep -lx "PPid:.$service" /proc/[0-9]*/status 2>/dev/null | cut -d/ -f3)"
  report_meets "$(sed 's/.* to //' out)" '.pid == 1 and .growing[0].held_by == "variable sessions in grow"'
  echo >&3
  wait "$service"
}

case_a_server_that_shuts_down_cleanly_gets_a_verdict() {
  stop_with TERM '' 0 "$msgc" check -- "$built/grow" lose serve
  expect_text err 'no sign of hidden pointers'
  stop_with TERM '' 9 "$msgc" leaks --error-exitcode=9 -- "$built/grow" lose serve
  expect_no_text err 'not observed'
}

case_a_daemon_gets_a_verdict() {
  expect_status 0 "$msgc" check -- "$built/grow" detach lose
  expect_text err 'in 2 processes' 'no sign of hidden pointers'
  stop_with TERM '' 0 "$msgc" check -- "$built/grow" detach lose serve
  expect_text err 'no sign of hidden pointers'
  stop_with TERM '' 9 "$msgc" leaks --error-exitcode=9 -- "$built/grow" lose detach lose serve
  (($(grep -c 'Direct leak of 335' err) == 2)) || fail "$(cat err)"
  expect_no_text err 'not observed'
}

case_a_record_that_cannot_be_saved_is_an_error() {
  expect_status 2 "$msgc" leaks --report=/dev/full -- "$built/lose" plain
  expect_text err 'Direct leak' 'No space left'
  expect_status 2 "$msgc" check --report=/dev/full -- "$built/lose" clean
}

case_a_file_that_is_no_record_is_left_alone() {
  echo precious >notes
  local command
  for command in run check leaks; do
    expect_status 2 "$msgc" $command --report=notes -- touch ran
    expect_text err 'notes, which is not an msgc record'
  done
  expect_status 0 env MSGC_OPTIONS=report=notes LD_PRELOAD="$MSGC_LIBRARY" "$built/grow" alone
  expect_text err 'it is not an msgc record'
  [[ $(<notes) == precious && ! -e ran ]] || fail "it went ahead"
  : >empty
  cp notes empty.previous
  "$msgc" run --report=empty -- true
  "$msgc" run --report=empty -- true
  report_meets empty .exited
  cmp notes empty.previous
}

run_case "$@"
