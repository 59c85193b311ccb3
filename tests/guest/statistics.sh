#!/usr/bin/env bash
# MSGC_OPTIONS as users give it, and the files that stats= and log= write.
# shellcheck source=tests/support/harness.sh
source "$(dirname "$0")/../support/harness.sh"

# leave OPTIONS ORDERS...: runs leaver.c, whose exit status must come through.
leave() {
  local status=0
  MSGC_OPTIONS=$1 LD_PRELOAD=$MSGC_LIBRARY "$MSGC_BUILD/tests/guest/guest_leaver" "${@:2}" ||
    status=$?
  ((status == 7)) || fail "status $status after: ${*:2}"
}

expect_one_line() {
  expect_stats 'length == 1 and .[0].collections == 1 and .[0].reclaimed_bytes > 900000'
}

case_one_line_however_the_process_ends() {
  for orders in return _exit _Exit quick_exit exit_group vfork chdir retitle sandbox exhaust; do
    echo "$orders"
    rm -f "$stats_file"
    leave stats=stats.jsonl "$orders"
    expect_one_line
  done
}

case_what_only_ended_threads_point_to_is_lost_at_exit() {
  leave report=record,log=log threads
  local live
  live=$(tail -n 1 log | grep -oP 'trigger=inspection .* live_bytes=\K\d+')
  ((live < 1000000)) || fail "$live bytes were taken to be live"
}

case_a_program_that_never_allocates_has_a_line() {
  with_msgc "" /bin/true
  expect_stats 'length == 1 and .[0].version == 1 and .[0].collections == 0'
}

case_a_forked_child_has_a_line_of_its_own() {
  leave stats=stats.jsonl fork
  expect_stats 'map(.collections) == [0, 1] and .[0].pid != .[1].pid'
  leave 'stats=by-%p.100%%' fork
  for file in by-*; do [[ $file == "by-$(jq .pid "$file").100%" ]] || fail "$file is misnamed"; done
}

case_the_line_is_written_after_privileges_are_dropped() {
  ((EUID == 0)) || skip_case "only root can drop privileges"
  leave stats=stats.jsonl setuid
  expect_one_line
}

case_standard_error_may_be_closed_at_exit() {
  leave stats=stderr close_at_exit 2>"$stats_file"
  expect_one_line
}

case_the_log_has_a_line_per_collection() {
  leave "log=log.txt,stress=100K,stats=stats.jsonl"
  [[ $(wc -l <log.txt) == "$(stats_total collections)" ]] || fail "$(cat log.txt)"
  grep -q 'trigger=stress' log.txt
  leave log=stderr 2>&1 | grep -qE '^msgc: version=1 pid=[0-9]+ cycle=1 trigger=request .* reclaimed_bytes=[0-9]{6}'
}

case_a_bad_item_gets_one_line_and_the_rest_applies() {
  leave " Strss = 1M , STATS = stats.jsonl, max_heap=lots," 2>errors
  expect_one_line
  [[ $(wc -l <errors) == 2 ]] || fail "$(cat errors)"
  grep -q '"Strss"' errors
  grep -q 'max_heap="lots"' errors
}

case_a_file_that_cannot_be_written_is_named_once() {
  leave log=missing/log.txt,stress=100K 2>errors
  [[ $(wc -l <errors) == 1 ]] || fail "$(cat errors)"
  grep -q 'No such file.*missing/log.txt' errors
}

case_options_are_ignored_in_a_setuid_program() {
  command -v cc >/dev/null || skip_case "there is no compiler"
  ((EUID == 0)) || skip_case "only root can give a program away"
  chmod 777 .
  cp "$MSGC_LIBRARY" libmsgc.so.0
  echo 'void msgc_collect(void); int geteuid(void);
        int main(void) { msgc_collect(); return geteuid() != 65534; }' >program.c
  cc program.c libmsgc.so.0 -Wl,-rpath,"$PWD" -o program
  chown 65534 program
  chmod u+s program
  MSGC_OPTIONS=stats=stats.jsonl,bad ./program 2>errors || skip_case "setuid has no effect here"
  [[ ! -e stats.jsonl && ! -s errors ]] || fail "the options were read"
}

case_the_manual_has_every_key_and_field() {
  leave stats=stats.jsonl,log=log.txt,unknown 2>errors
  for key in $(sed 's/.*the keys are//' errors | xargs); do
    grep -q "^| \`$key=" "$MSGC_SOURCE/docs/options.md" || fail "options.md lacks $key"
  done
  for field in $(jq --raw-output 'keys[]' "$stats_file") $(grep -oP '\w+(?==)' log.txt); do
    grep -q "\`$field\`" "$MSGC_SOURCE/docs/statistics.md" || fail "statistics.md lacks $field"
  done
}

run_case "$@"
