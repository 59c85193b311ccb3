#!/usr/bin/env bash
# msgc leaks.
# shellcheck source=common.sh disable=SC2016
source "$MSGC_SOURCE/tests/cli/common.sh"

# Both lists have a line for each leak: its kind, bytes and blocks, and the positions in our own
# sources that its stack passes through. $positions matches those.
positions='(lose|lose_objects|plugin)[.]c(pp)?:[0-9]+'

sanitizer_leaks() {
  # Stale words would hide leaks from LeakSanitizer, and few scenes need the stacks scanned.
  LSAN_OPTIONS=fast_unwind_on_malloc=0:exitcode=0:use_registers=0:use_stacks=${stacks:-0}:${1} \
    LD_PRELOAD=$(cc -print-file-name=liblsan.so) "${@:2}" 2>&1 >/dev/null |
    awk -v positions="$positions" '
      / leak of / { if (leak) print leak; leak = tolower($1) " " $4 " " $7 }
      /^ +#/ && match($0, positions) { leak = leak " " substr($0, RSTART, RLENGTH) }
      END { if (leak) print leak }' | sort
}

our_leaks() {
  "$msgc" leaks --format=json --output=json "$@" >/dev/null
  jq -r --arg positions "$positions" '.leaks[] | [.kind, .bytes, .blocks,
    (.frames[] | "\(.file):\(.line)" | match($positions).string)] | join(" ")' json | sort
}

expect_agreement() {
  sanitizer_leaks '' "$@" >expected
  [[ -s expected ]] || fail "LeakSanitizer found nothing"
  our_leaks -- "$@" | diff expected - || fail "the leaks of $* differ from LeakSanitizer's"
}

# leaked_sizes ARGUMENTS...: over all processes, in order of size.
leaked_sizes() {
  "$msgc" leaks --format=json --output=json "$@" >/dev/null
  jq --slurp --compact-output '[.[].leaks[].bytes] | sort' json
}

expect_sizes() {
  local sizes
  sizes=$(leaked_sizes "${@:2}")
  [[ $sizes == "$1" ]] || fail "leaks of $sizes, not $1, from ${*:2}"
}

case_c_agrees_with_leak_sanitizer() {
  local program scene
  for program in lose lose_unoptimised; do
    for scene in plain reused_slot exit_handler; do expect_agreement "$built/$program" $scene; done
    expect_sizes '[21]' -- "$built/$program" exit_while_holding
  done
}

case_cxx_agrees_with_leak_sanitizer() {
  expect_agreement "$built/lose_objects"
  expect_status 0 "$msgc" leaks -- "$built/lose_objects"
  expect_text out caught
  expect_text err '#0 shop::Shelf<double>::stock(int) at ' 'shop::lose_partners()' 'operator()'
}

case_threads_agree_with_leak_sanitizer() {
  local program
  for program in lose lose_unoptimised; do
    # The block of the thread that is still running is not a leak.
    sanitizer_leaks '' "$built/$program" threads | grep -v ' 4444 ' >expected
    our_leaks -- "$built/$program" threads | diff expected -
  done
}

case_plugin_agrees_with_leak_sanitizer() {
  expect_agreement "$built/lose" plugin "$built/libfirst_plugin.so"
}

case_unloaded_plugins_keep_their_names() {
  cp "$built"/lib{first,other}_plugin.so .
  "$msgc" leaks -f json -o json -- "$built/lose" unloaded_plugins ./lib{first,other,first}_plugin.so
  expect_json json '[.leaks[] | [.bytes, .frames[0].function]] | sort ==
    [[222, "lose_in_other"], [223, "on_load"], [2222, "lose_in_first"], [2224, "on_load"]]'
}

case_covers_constructors_that_run_before_the_library_s() {
  LD_PRELOAD=$built/libfirst_plugin.so "$msgc" leaks -f json -o json -- "$built/lose" clean
  expect_json json '[.leaks[] | [.bytes, .frames[0].function]] == [[1112, "on_load"]]'
}

case_prints_the_largest_first_with_inlined_frames() {
  line_of() { grep -n "// @$1" "$sources/lose.c" | cut -d: -f1; }
  expect_status 0 "$msgc" leaks -- "$built/lose" plain
  expect_text err 'Direct leak of 1000 bytes in 10 blocks' 'Indirect leak of 56 bytes in 1 block' \
    "#0 inlined_helper at $sources/lose.c:$(line_of inlined) (inlined)" \
    "#1 calls_inlined at $sources/lose.c:$(line_of caller)"
  expect_status 0 "$msgc" leaks --all-stacks -- "$built/lose" plain
  grep -m 3 -oP ': leaked \K\S+ \S+' err | diff - <(printf '%s\n' '3 MiB' '2.93 KiB' '1000 B')
}

case_walks_through_signals_fibers_and_realigned_frames() {
  "$msgc" leaks -f json -o json -- "$built/lose" odd_frames
  jq 'reduce .leaks[] as $leak ({}; .["\($leak.bytes)"] = [$leak.frames[].function])' json >stacks
  expect_json stacks '.["800"] | contains(["realigned", "odd_frames", "main"])'
  expect_json stacks '.["600"] | contains(["on_signal", "odd_frames", "main"])'
  "$msgc" leaks -f json -o json -- "$built/lose" in_fiber
  expect_json json '[.leaks[0].frames[:2][].function] == ["lose", "on_fiber"]'
}

case_leaves_the_program_s_surroundings() {
  "$built/lose" surroundings >expected
  expect_status 0 "$msgc" leaks -- "$built/lose" surroundings
  diff expected out
  expect_text err 'Direct leak of 10 bytes'
}

case_error_exitcode() {
  expect_status 23 "$msgc" leaks --error-exitcode=23 -- "$built/lose" plain
  expect_status 0 "$msgc" leaks --error-exitcode=23 -- "$built/lose" clean
  expect_text err 'no leaks found'
  expect_status 5 "$msgc" leaks --error-exitcode=23 -- "$built/lose" clean 5
}

case_reclaims_nothing() {
  MSGC_OPTIONS=leaks=reclaim "$msgc" leaks --stats="$stats_file" --report=copy -f json -o json -- \
    "$built/lose" steadily 300
  expect_stats '.[0].reclaimed_bytes == 0 and .[0].collections > 1'
  expect_json json '.leaked_bytes == 300 * 112000'
  "$msgc" report -f json copy | cmp - json
}

case_suppressions_agree_with_leak_sanitizer() {
  printf 'leak:%s\n' lose_by_throwing '^shop::Shelf<*>::stock' >plain.supp
  sanitizer_leaks suppressions=plain.supp "$built/lose_objects" >expected
  printf '\xef\xbb\xbf# known\r\n\r\n  leak:lose_by_throwing \r\n' >first.supp
  printf 'leak:^shop::Shelf<*>::stock' >second.supp
  our_leaks --suppressions=first.supp --suppressions second.supp -- "$built/lose_objects" |
    diff expected -
  expect_json json '[.suppressed[].bytes] | sort == [72, 140]'
}

case_suppressed_leaks_are_no_error() {
  echo 'leak:programs/lose.c$' >all.supp
  expect_status 0 "$msgc" leaks --error-exitcode=1 --suppressions=all.supp -- "$built/lose" plain
  expect_text err 'no leaks found' 'by leak:programs/lose.c$'
  printf 'leak:a\n\nrace:b\n' >bad.supp
  expect_status 2 "$msgc" leaks --suppressions=bad.supp -- "$built/lose" plain
  expect_text err 'bad.supp:3:' 'race:b'
}

case_finds_blocks_that_follow_a_full_vector() {
  expect_sizes '[3200]' -- "$built/lose_objects" beside_full_vectors
}

# Of six. Noise still keeps one now and then, where it happens to have the form of a pointer.
case_finds_large_blocks_beside_random_data() {
  "$msgc" leaks -o report.json -- "$built/lose" beside_noise
  expect_json report.json '.leaked_blocks >= 4 and .leaked_bytes == .leaked_blocks * 8388608'
}

case_sets_apart_what_kept_modules_allocated() {
  cp "$built/libfirst_plugin.so" libfontconfig.so.1
  local run=(-- "$built/lose" unloaded_plugins ./libfontconfig.so.1 "$built/libother_plugin.so")
  expect_sizes '[222,223]' "${run[@]}"
  expect_json json '.set_apart == [{module: "libfontconfig.so.1", bytes: 2223, blocks: 2}]'
  expect_sizes '[222,223,1111,1112]' --known-hiders=0 "${run[@]}"
  expect_status 0 "$msgc" leaks --error-exitcode=9 --keep=other --keep=unused "${run[@]}"
  expect_text err 'set apart 445 bytes in 2 blocks from libother_plugin.so'
}

case_covers_children() {
  expect_sizes '[123,1000,2000,3000]' -- "$built/lose" children "$built/lose" reused_slot
  expect_sizes '[4000]' -- "$built/lose" outlived
  expect_status 9 "$msgc" leaks --error-exitcode=9 -- env "$built/lose" outlived
}

case_does_not_wait_for_ever() {
  expect_status 0 "$msgc" leaks --wait=0.05 -- perl -e \
    'if ($pid = fork) { print $pid; exit } close STDOUT; close STDERR; sleep 30'
  kill "$(cat out)"
  expect_text err 'still running'
}

case_reports_a_killed_program_as_far_as_it_got() {
  "$msgc" leaks --log=log -o report -- "$built/lose" steadily &
  await awk 'END { exit NR < 2 }' log
  kill -KILL "$(grep -m 1 -oP 'pid=\K\d+' log)"
  wait $! || true
  expect_text report lose_small 'was killed'
}

case_finds_separate_debug_files() {
  cp "$built/lose" program
  objcopy --only-keep-debug program symbols
  strip program
  local id
  id=$(readelf -n program | awk '/Build ID/ { print $3 }')
  install -D symbols "debug/.build-id/${id:0:2}/${id:2}.debug"
  expect_status 0 "$msgc" leaks -- ./program plain
  expect_text err "?? in $PWD/program+0x"

  expect_status 0 "$msgc" leaks --debug-dir=debug -- ./program plain
  expect_text err "inlined_helper at $sources/lose.c:"

  objcopy --add-gnu-debuglink=symbols program
  expect_status 0 "$msgc" leaks -- ./program plain
  expect_text err "inlined_helper at $sources/lose.c:"
}

case_names_frames_however_the_program_was_built() {
  local flags
  for flags in '-no-pie -gdwarf-4' '-gsplit-dwarf' '-flto -gz -Wl,--build-id=none' \
    '-fno-asynchronous-unwind-tables -fno-omit-frame-pointer'; do
    # shellcheck disable=SC2086
    cc -O1 -g -fno-builtin $flags "$sources/hide.c" -o program
    # As clang does.
    objcopy --remove-section=.debug_aranges program
    expect_status 0 "$msgc" leaks -- ./program only_leaks
    expect_text err "#0 hide_block at $sources/hide.c:" "play_scene at $sources/scenes.h:"
  done
}

run_case "$@"
