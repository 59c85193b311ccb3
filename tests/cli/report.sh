#!/usr/bin/env bash
# The record that report= keeps, and msgc report.
# shellcheck source=common.sh disable=SC2016
source "$MSGC_SOURCE/tests/cli/common.sh"

fixture=$MSGC_SOURCE/tests/cli/version-1.record

case_samples_scale_to_the_true_totals() {
  # Each total rests on over 500 samples, so 25% is more than five standard deviations.
  "$msgc" run --report=record --sample=16K -- "$built/lose" steadily 2500
  "$msgc" report --format=json record >json
  jq '[.leaks[] | {key: "\(.frames[0].function) \(.kind)", value: (.bytes / 2500)}] |
    group_by(.key) | map(max_by(.value)) | from_entries' json >rates
  near() { expect_json rates ".[\"$1\"] / $2 | . > 0.75 and . < 1.25"; }
  near 'lose_small direct' 48000
  near 'lose_large direct' 40000
  near 'lose_pair direct' 4000
  near 'lose_pair indirect' 20000
  expect_json rates 'keys | all(startswith("lose_"))'
  # A child that outlasts its reclaimed parent is still no direct leak.
  expect_json json '[.leaks[] | select(.frames[0].function == "lose_pair" and .kind == "direct")] |
    map(.bytes) | add < 1.25 * 4000 * 2500'
  expect_json json '.exited and .reclaimed_bytes > 200e6 and (.timeline | length > 3)'
}

case_sampling_is_the_default() {
  "$msgc" run --report=record -- "$built/lose" clean
  report_meets record '.sample_bytes == 1048576 and .leaks == []'
}

case_exact_totals_include_what_was_reclaimed() {
  "$msgc" run --report=record --sample=0 --leaks=eager -- "$built/lose" steadily 400
  report_meets record '.leaked_bytes == 400 * 112000 and .reclaimed_bytes > 10e6'
}

case_can_be_read_while_running_and_after_a_kill() {
  "$msgc" run --report='record.%p' --stress=1M -- "$built/lose" steadily &
  local record=record.$!
  await report_meets "$record" '.leaked_bytes > 0'
  for _ in {1..20}; do jq --exit-status .checksum "$record" >/dev/null; done
  await report_meets "$record" '.reclaimed_bytes > 30e6 and .leaked_bytes > 20e6'
  kill -KILL $!
  wait $! || true
  expect_status 0 "$msgc" report "$record"
  expect_text out "#0 lose_small at $sources/lose.c:" 'was killed' 'estimates'
}

case_children_do_not_overwrite_the_record() {
  "$msgc" run --report=record --sample=0 -- "$built/lose" children "$built/lose" reused_slot
  report_meets record '.leaked_bytes == 1000'
  local record
  for record in record.*; do "$msgc" report -f json "$record"; done >all
  [[ $(jq --slurp -c 'map(.leaked_bytes) | sort' all) == '[123,2000,3000]' ]] || fail "$(ls)"
  "$msgc" run --report=record --sample=0 -- "$built/lose" reused_slot
  report_meets record '.leaked_bytes == 123'
}

case_a_bad_path_gets_one_line_and_harms_nothing() {
  mkfifo pipe
  ln -s target link
  local path
  for path in no/folder pipe link; do
    expect_status 0 "$msgc" run --report=$path --stress=1K -- "$built/lose" clean
    expect_text err 'cannot write the report file' "$path"
    (($(wc -l <err) == 1)) || fail "$(cat err)"
  done
  [[ -p pipe && -L link ]] || fail "a special file was replaced"
}

case_libunwind_is_loaded_only_for_a_report() {
  "$msgc" run -- cat /proc/self/maps >maps
  expect_no_text maps libunwind
  "$msgc" run --report=record -- cat /proc/self/maps >maps
  expect_text maps libunwind
}

case_jeprof_reads_the_profile() {
  cp "$built"/lib{first,other}_plugin.so .
  local program
  for program in lose lose_unoptimised; do
    "$msgc" leaks --report=record -o /dev/null -- \
      "$built/$program" unloaded_plugins ./lib{first,other}_plugin.so
    "$msgc" report --format=jeprof --output=profile record
    jeprof --text --show_bytes "$built/$program" profile 2>/dev/null >text
    expect_text text 'Total: 2668 B'
    awk '{ print $1, $4, $6 }' text >rows
    expect_text rows '1111 1111 lose_in_first' '222 222 lose_in_other' '0 2668 call_plugin'
  done
}

case_names_stay_text() {
  local name=$'<img src=x onerror=alert(1)>"\'&\e[31m\xff\n@ 0x1%41'
  cp "$built/lose" "$name"
  strip --strip-debug "$name"
  objcopy --redefine-sym 'lose=</script><b>x' "$name"
  "$msgc" run --report=record --sample=0 -- "./$name" plain '</title>'
  local format
  for format in text json jeprof html folded; do
    "$msgc" report --format=$format record >$format
    iconv -f UTF-8 -t UTF-8 $format >/dev/null
    expect_no_text $format $'\e'
  done
  expect_text text '</script><b>x in ' '&\x1b[31m\xff\x0a@ 0x1%41'
  expect_json json '.leaks[0].frames[0].function == "</script><b>x" and .command[2] == "</title>"'
  ! grep -x '@ 0x1%41' jeprof || fail "a name made a line of the profile"
  expect_text html '&#60;/script&#62;&#60;b&#62;x' '&#60;img src=x'
  expect_no_text html '<img'
  expect_no_text html '<b>x'
  (($(grep -o '</title>' html | wc -l) == 1)) || fail "an argument closed the title"
}

case_the_page_has_its_charts_and_needs_no_other_file() {
  "$msgc" run --report=record -- "$built/lose" steadily 1000
  "$msgc" report --format=html record >page
  expect_text page 'Heap size' Reclaimed Pauses "id='flames'" '>lose_small</div>'
  ! grep -E 'src=|href=|url\(|@import|\bnan\b' page || fail "the page is not whole"
}

case_a_changed_program_is_not_trusted_for_names() {
  cp "$built/lose" program
  "$msgc" run --report=record --sample=0 -- ./program plain
  cp "$built/lose_unoptimised" program
  expect_status 0 "$msgc" report record
  expect_text out 'program has changed' 'Direct leak of 1000 bytes'
  expect_no_text out lose.c
}

case_bad_records_get_clear_errors() {
  rejected() { expect_status 2 "$msgc" report "$1" && expect_text err "$1" "$2"; }
  : >empty
  head -c 400 "$fixture" >short
  sed 's/"pid":/&1/' "$fixture" >changed
  sed 's/"version":1/"version":2/' "$fixture" >newer
  rejected missing 'No such file'
  rejected empty 'is empty'
  rejected short 'cut off'
  rejected changed damaged
  rejected newer 'version 2'
  rejected /bin/true 'not an msgc leak record'
  mkdir bare
  rejected bare 'no record in it'
  cp "$fixture" record
  expect_status 2 "$msgc" report record --output=./record
  cmp record "$fixture"
}

case_a_version_1_record_always_opens() {
  local format
  for format in text jeprof html pprof folded json; do expect_status 0 "$msgc" report -f $format "$fixture"; done
  expect_json out '.command == ["./lose", "steadily", "400"] and .leaked_bytes == 44800000 and
    [.leaks[] | [.kind, .bytes, .blocks]] == [["direct", 19200000, 400000],
      ["direct", 16000000, 400], ["indirect", 8000000, 8000], ["direct", 1600000, 8000]]'
}

case_a_record_of_the_second_release_always_opens() {
  local format record=${fixture%.record}-with-growth.record
  for format in text jeprof html pprof folded json; do expect_status 0 "$msgc" report -f $format "$record"; done
  expect_json out '.leaked_bytes == 33552000 and (.snapshots | length == 5) and (.timeline | length == 4) and
    [.growing[] | [.grown_bytes, .held_by, .path]] == [[33552000, "data at 0x40e0 in grow", []]]'
}

run_case "$@"
