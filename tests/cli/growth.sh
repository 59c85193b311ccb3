#!/usr/bin/env bash
# Why a process grows: the record's history, the timer, msgc dump, and several records together.
# shellcheck source=common.sh disable=SC2016
source "$MSGC_SOURCE/tests/cli/common.sh"

# What one step of the program adds is 32 MiB. It rests on 500 samples at this rate.
record=(--report=record --sample=64K)
about_a_step='(. > 25e6 and . < 42e6)'

report_to_json() { "$msgc" report --output=report.json "$@"; }

case_names_a_cache_and_its_variable() {
  "$msgc" run "${record[@]}" -- "$built/grow" remember
  report_to_json record
  expect_json report.json "(.growth | (.reachable_bytes | $about_a_step) and .outside_bytes < 8e6 and
    .leaked_bytes < 1e6) and (.growing | length == 1) and (.growing[0].grown_bytes | $about_a_step)"
  expect_status 0 "$msgc" report record
  head -n 3 out >verdict
  expect_text verdict ' old, and was written at its end' 'resident memory grew by' 'still reachable'
  expect_text out 'held by variable sessions in grow' "#1 remember at $sources/grow.c:"
  expect_status 0 "$msgc" leaks -- "$built/grow" remember
  expect_text err 'still reachable' 'variable sessions'
}

case_names_a_thread_local_variable() {
  "$msgc" run "${record[@]}" -- "$built/grow" remember_per_thread
  report_meets record '.growing[0].held_by == "thread-local variable scratch in grow"'
}

case_tells_mappings_and_leaks_apart() {
  "$msgc" run "${record[@]}" --leaks=keep -- "$built/grow" map map lose
  report_meets record ".growing == [] and (.growth | (.outside_bytes / 2 | $about_a_step) and
    (.leaked_bytes | $about_a_step) and .reachable_bytes < 1e6)"
  expect_status 0 "$msgc" report record
  expect_text out 'most of it is outside the heap'
}

case_puts_what_still_grows_before_what_is_large() {
  start_idle "$msgc" run "${record[@]}" --report-every=50ms -- "$built/grow" load idle remember
  "$msgc" dump "$service"
  # The second half of the run must begin after the load.
  sleep "$("$msgc" report -f json record | jq '.elapsed_us / 1e6 * 1.5 + 0.2')"
  echo >&3
  wait "$service"
  report_meets record '[.growing[].held_by] ==
    ["variable sessions in grow", "variable dictionary in grow"]'
}

case_sees_growth_that_is_freed_at_exit() {
  start_idle "$msgc" run "${record[@]}" -- "$built/grow" remember idle forget
  "$msgc" dump "$service"
  echo >&3
  wait "$service"
  report_meets record '.exited and .growing[0].held_by == "variable sessions in grow"'
}

case_the_timer_refreshes_an_idle_process() {
  start_idle "$msgc" run "${record[@]}" --report-every=50ms -- "$built/grow" map remember idle
  await report_meets record ".growth.outside_bytes > 25e6 and .growing[0].held_by != null"
  echo >&3
  wait "$service" || fail "the program's read was cut short"
}

case_the_timer_does_not_hold_back_reclaiming() {
  "$msgc" run "${record[@]}" --report-every=5ms --stats="$stats_file" -- "$built/grow" drip
  expect_stats '.[0].reclaimed_bytes > 30e6'
}

case_dump_answers_while_the_program_is_idle() {
  start_idle "$msgc" run "${record[@]}" --report-every=0 -- "$built/grow" lose idle remember idle
  expect_status 0 "$msgc" dump "$service"
  expect_text out "$PWD/record"
  cp record before
  report_meets before "(.exited | not) and (.leaked_bytes | $about_a_step) and .growing == []"
  echo >&3
  await awk 'END { exit NR < 2 }' said
  "$msgc" dump "$service"
  report_to_json --base=before record
  expect_json report.json ".leaked_bytes < 1e6 and (.growth.reachable_bytes | $about_a_step) and
    .growing[0].held_by == \"variable sessions in grow\""
  echo >&3
  wait "$service" || fail "the program's read was cut short"
}

case_dump_harms_no_other_process() {
  start_idle "$msgc" run -- "$built/grow" idle
  expect_status 2 "$msgc" dump "$service"
  expect_text err 'keeps no record'
  echo >&3
  wait "$service"
  expect_status 2 "$msgc" dump "$service"
  expect_text err 'there is no process'
}

case_goes_on_after_the_process_loses_its_rights() {
  need_root
  start_idle "$msgc" run "${record[@]}" -- "$built/grow" drop remember idle
  ! grep -h ^Uid: /proc/"$service"/task/*/status | grep -v 65534 || fail "a thread is still root"
  "$msgc" dump "$service"
  report_meets record '.growing[0].held_by == "variable sessions in grow"'
  echo >&3
  wait "$service"
  report_meets record .exited
}

case_its_thread_keeps_no_capability() {
  need_root
  start_idle "$msgc" run "${record[@]}" -- "$built/grow" give_up_capabilities idle
  (($(cat /proc/"$service"/task/*/status | grep -cE '^CapEff:\s0+$') == 2)) || fail "it has some"
}

case_the_process_can_still_be_alone() {
  "$msgc" run "${record[@]}" -- "$built/grow" alone remember
  report_meets record '.growing != []'
}

case_a_restart_keeps_the_records_before() {
  start_idle "$msgc" run "${record[@]}" -- "$built/grow" remember idle
  "$msgc" dump "$service"
  kill -KILL "$service"
  wait "$service" || true
  "$msgc" run "${record[@]}" -- env "$built/grow"
  report_meets record.previous '.growing != []'
  expect_status 0 "$msgc" report record
  expect_text out 'the run before is record.previous'
  "$msgc" run "${record[@]}" -- "$built/grow"
  report_meets record.previous.2 '.growing != []'
}

case_merges_workers_and_mentions_those_left_out() {
  local name
  for name in record 'record-%p'; do
    rm -rf records && mkdir records
    "$msgc" run --report="records/$name" --sample=0 -- "$built/grow" workers &
    wait $!
    expect_status 0 "$msgc" report "records/${name/\%p/$!}"
    expect_text out 'leaves out the records of 3 worker processes'
    report_to_json records
    expect_json report.json '.pid == '$!' and (.other_processes | length == 3) and
      [.leaks[] | .blocks] == [3 * 8388] and (.notes | all(contains("worker") | not))'
    "$msgc" report -f json records/* records | jq -e '.leaked_blocks == 3 * 8388'
  done
}

run_case "$@"
