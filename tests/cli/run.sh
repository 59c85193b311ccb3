#!/usr/bin/env bash
# msgc run, and the command line and launching that all the commands share.
# shellcheck source=common.sh disable=SC2016
source "$MSGC_SOURCE/tests/cli/common.sh"

case_reclaims() {
  "$msgc" run --stats="$stats_file" --max-heap 32MiB -- "$built/lose" steadily 1000
  expect_stats '.[0].reclaimed_bytes > 50e6 and .[0].peak_heap_bytes <= 33554432'
}

case_takes_options_as_people_type_them() {
  MSGC_OPTIONS="stats=$stats_file:leaks=keep" "$msgc" run --max_heap=1G -- "$built/lose" steadily 500
  expect_stats '.[0].reclaimed_bytes == 0 and .[0].unreachable_bytes > 0'
  expect_status 0 "$msgc" run --sample=0 -- true
  expect_text err 'sample does nothing without report'
}

case_says_when_max_heap_fails_an_allocation() {
  expect_status 1 "$msgc" run --max-heap=16M -- lua5.4 -e 'local t = {} while 1 do t[#t + 1] = {} end'
  (($(grep -c 'failed because of max_heap=16777216' err) == 1)) || fail "$(cat err)"
}

case_boehm() {
  "$msgc" run --boehm --stats="$stats_file" --report=record --sample=64K -- "$built/gc_client"
  expect_stats '.[0].reclaimed_bytes > 40e6'
  "$msgc" report --format=json record >json
  expect_json json '.leaks[0] | .frames[0].function == "make_garbage" and .bytes > 40e6'
}

case_passes_arguments_unchanged() {
  local words=('' '[a,b]' --help -- 'a b' '%%' '++' report) command
  printf '<%s>' "${words[@]}" >expected
  for command in 'run --' run 'leaks --' 'check --'; do
    # shellcheck disable=SC2086
    expect_status 0 "$msgc" $command printf '<%s>' "${words[@]}"
    cmp expected out
  done
}

case_keeps_preloads_and_options() {
  LD_PRELOAD=libm.so.6 MSGC_OPTIONS=growth=50 "$msgc" run --stats='a,b\c' --concurrent=0 --verify \
    -- printenv LD_PRELOAD MSGC_OPTIONS >out
  expect_text out libmsgc.so :libm.so.6 growth=50, concurrent=0 verify=true
  expect_json 'a,b\c' '.version'
}

case_passes_on_the_exit_status() {
  local command
  for command in run leaks; do
    expect_status 42 "$msgc" "$command" -- "$built/lose" clean 42
    perl -e 'system @ARGV; exit(($? & 127) == 15 ? 0 : 1)' \
      "$msgc" "$command" -- sh -c 'kill -TERM $$' || fail "$command did not end by the signal"
  done
}

case_passes_on_signals() {
  local command status
  for command in run leaks; do
    "$msgc" "$command" -- perl -e \
      '$SIG{USR1} = sub { open F, ">got" }; $SIG{TERM} = sub { exit 7 };
       open F, ">ready"; sleep 1 while 1' 2>/dev/null &
    await test -e ready
    kill -USR1 $!
    await test -e got
    kill -TERM $!
    status=0
    wait $! || status=$?
    ((status == 7)) || fail "$command ended with $status"
    rm ready got
  done
}

case_leaves_the_signal_state_and_descriptors() {
  local probe=(perl -e 'open F, "/proc/self/status"; print grep(/^Sig(Blk|Ign)/, <F>), fileno F')
  (trap '' CHLD HUP && "${probe[@]}") >expected
  (trap '' CHLD HUP && "$msgc" leaks -o report -- "${probe[@]}") >actual
  diff expected actual
}

case_says_why_it_cannot_work() {
  echo 'int main(void) { return 0; }' >empty.c
  cc -static empty.c -o static
  cc -static-pie empty.c -o static-pie
  cp /bin/true setuid && chmod u+s setuid
  printf '.globl _start\n_start: hlt\n' | as --32 -o narrow.o && ld -m elf_i386 narrow.o -o narrow
  printf '#! %s -x\n' "$PWD/static" >script && chmod +x script
  local command
  for command in run check leaks; do
    refused() { expect_status "$1" "$msgc" "$command" -- "$2" && expect_text err "$2" "$3"; }
    refused 127 no-such-program 'not found'
    refused 127 ./missing 'No such file'
    refused 126 ./empty.c 'Permission denied'
    refused 126 /tmp 'not a file'
    refused 126 ./static 'statically linked'
    refused 126 ./static-pie 'statically linked'
    refused 126 ./script 'statically linked'
    refused 126 ./setuid 'is setuid'
    refused 126 ./narrow '32-bit'
  done
}

case_names_bad_arguments() {
  misused() { expect_status 2 "$msgc" "${@:2}" && expect_text err "$1"; }
  misused Usage
  misused frobnicate frobnicate
  misused 'name a program' run --
  misused 'unknown option --bogus' run --bogus -- touch ran
  misused '--max-heap=lots: expected a size' run --max-heap=lots -- touch ran
  misused '--concurrent=maybe' run --concurrent=maybe -- touch ran
  misused error-exitcode leaks --error-exitcode=256 -- touch ran
  misused 'absent.supp' leaks --suppressions=absent.supp -- touch ran
  misused 'cannot write no/folder' leaks -o no/folder -- touch ran
  misused yaml report --format=yaml record
  [[ ! -e ran ]] || fail "the program was run"
}

case_every_option_is_a_flag_in_the_manual() {
  local keys key command flag
  keys=$(MSGC_OPTIONS=unknown LD_PRELOAD=$MSGC_LIBRARY /bin/true 2>&1 | sed 's/.*the keys are//')
  expect_status 0 "$msgc" run --help
  for key in $keys; do expect_text out "--${key//_/-}"; done
  sed 's/\\-/-/g' "$MSGC_SOURCE/docs/msgc.1" >manual
  for command in run check leaks report; do
    for flag in $("$msgc" "$command" --help | grep -oE -- '--[a-z_-]+' | tr _ -); do
      expect_text manual "$flag"
    done
  done
  expect_status 0 groff -man -ww -z "$MSGC_SOURCE/docs/msgc.1"
  [[ ! -s err ]] || fail "$(cat err)"
}

run_case "$@"
