#!/usr/bin/env bash
# The forms of a report, and suppressions as other tools write them.
# shellcheck source=common.sh disable=SC2016
source "$MSGC_SOURCE/tests/cli/common.sh"

record_objects() { "$msgc" leaks --report=record -o list -- "$built/lose_objects" >/dev/null; }

# expect_suppressed BYTES TEXT: of the leaks of lose_objects.
expect_suppressed() {
  printf '%b\n' "$2" >file.supp
  "$msgc" report --suppressions=file.supp -o report.json record
  expect_json report.json "[.suppressed[].bytes] | (add // 0) == $1"
}

case_a_finding_is_headed_by_the_user_s_code() {
  record_objects
  grep -E '^[^ m]' list >headings
  expect_text headings 'shop::Shelf<double>::stock(int) at lose_objects.cpp:' ': leaked 72 B in 1 block'
  ! grep -v 'at lose_objects.cpp:' headings || fail "these are not in the user's code"
  expect_no_text list 'std::allocator<char>'
  "$msgc" leaks -o list -- "$built/lose" plain
  expect_text list 'leaked 3 MiB in 12 blocks'
}

case_indirect_leaks_fold_under_their_holder() {
  "$msgc" leaks --report=record -o list -- "$built/lose" plain
  # The list's head, its other three nodes and its four names; and a cycle of two.
  expect_text list 'leaked 112 B in 8 blocks' 'and with it 48 B from make_list' 'leaked 96 B in 2 blocks'
  report_meets record '.leaks as $all | [.leaks[] | select(.held_by) | $all[.held_by].bytes] | sort ==
    [16, 16, 56]'
  expect_status 0 "$msgc" report --top=2 record
  (($(grep -c ': leaked ' out) == 2)) || fail "$(cat out)"
  expect_text out 'smaller leaks; see --top' "$(grep ') leaked ' list)"
}

case_the_format_follows_the_extension() {
  record_objects
  local name
  for name in a.json a.HTML a.pb.gz a.folded a.heap a.txt; do "$msgc" report -o $name record; done
  expect_json a.json '.version == 1'
  expect_text a.HTML '<!DOCTYPE html>'
  expect_text a.heap heap_v2
  expect_text a.txt 'Direct leak'
  zcat a.pb.gz >profile
  expect_text profile leaked_space 'shop::lose_partners()'
  expect_text a.folded ';main;shop::Shelf<double>::stock(int) 72'
  [[ $(awk '{ sum += $NF } END { print sum }' a.folded) == $(jq .leaked_bytes a.json) ]] ||
    fail "$(cat a.folded)"
  "$msgc" report -f text -o a.json record
  expect_text a.json 'Direct leak'
}

soak_go_reads_the_profile() {
  command -v go >/dev/null || skip_case "there is no go"
  "$msgc" leaks -o profile.pb.gz -- "$built/grow" lose remember remember
  top() { GOCACHE=$PWD/cache go tool pprof -top -unit=B -symbolize=none "$@" profile.pb.gz >rows; }
  top
  grep -E '^ *33552000B .* lose$' rows || fail "$(cat rows)"
  top -sample_index=growth_space
  grep -E ' 67104000B .* remember$' rows || fail "$(cat rows)"
}

case_the_page_shows_growth_and_functions() {
  "$msgc" leaks -o page.html -- "$built/grow" lose remember
  expect_text page.html "id='search'" 'held by variable sessions' 'all growth' 'By function' \
    "<code>lose</code><td data-bytes='33552000'>"
}

case_suppressions_may_name_the_allocator() {
  record_objects
  expect_suppressed "$("$msgc" report -f json record | jq .leaked_bytes)" 'leak:operator new'
  expect_suppressed 72 'leak:operator new[]'
  expect_suppressed 0 'leak:^malloc$'
  "$msgc" leaks --report=record -o list -- "$built/lose" plain
  expect_suppressed 48 'leak:__interceptor_strdup'
  expect_suppressed $((77 + 96)) 'leak:__interceptor_calloc'
}

case_valgrind_s_suppressions() {
  record_objects
  block() { printf '{\n a name\n Memcheck:%s\n%s\n}' "$1" "${2// /$'\n'}"; }
  expect_suppressed 72 "$(block Leak 'match-leak-kinds:definite fun:_Znam fun:_ZN4shop5Shelf*')"
  expect_suppressed 72 "$(block Leak 'fun:_Zna? ... fun:main obj:*/libc.so*')"
  expect_suppressed 0 "$(block Leak 'fun:_Znam fun:main')"
  expect_suppressed 0 "$(block Leak 'match-leak-kinds:reachable ... fun:main')"
  expect_suppressed 0 "$(block Param 'write(buf) ... fun:main')"
  printf '{\nname\nMemcheck:Leak\nfun:malloc\n' >open.supp
  expect_status 2 "$msgc" report --suppressions=open.supp record
  expect_text err open.supp:4 'no closing }'
}

case_the_program_s_own_annotations() {
  "$msgc" leaks -o report.json -- "$built/annotated"
  expect_json report.json '[.leaks[].bytes] == [44] and [.suppressed[].bytes] == [11]'
}

case_generated_suppressions_hide_just_those_leaks() {
  expect_status 9 "$msgc" leaks --error-exitcode=9 --gen-suppressions=new.supp -- "$built/lose" reused_slot
  expect_status 0 "$msgc" leaks --error-exitcode=9 --suppressions=new.supp -- "$built/lose" reused_slot
  expect_status 9 "$msgc" leaks --error-exitcode=9 --suppressions=new.supp -- "$built/lose" plain
  expect_status 2 "$msgc" leaks --suppressions=new.supp --gen-suppressions=new.supp -- true
  expect_text new.supp 'leak:^reused_slot$'
}

case_no_format_takes_twenty_times_the_record() {
  "$msgc" leaks --report=seed -o /dev/null -- "$built/lose" plain
  # Deep stacks in few bytes, of which every other address is new.
  perl -0777 -ne 's/"sites":.*/"sites":[/s;
    $_ .= join(",", map { my $id = $_; qq({"id":$id,"direct":[9,1],"indirect":[0,0],"stack":[) .
      join(",", map { "[1," . ($_ % 2 ? $id * 64 + $_ : 9000) . "]" } 1 .. 64) . "]}" } 1 .. 2500) . "],";
    my $sum = 2166136261; $sum = ($sum ^ $_) * 16777619 & 0xffffffff for unpack "C*";
    print $_, qq("checksum":$sum}\n)' seed >record
  local format
  for format in text json html pprof folded jeprof; do
    expect_status 0 prlimit --data=$((20 * $(stat -c %s record))) "$msgc" report -f $format -o /dev/null record
  done
}

run_case "$@"
