# shellcheck shell=bash
# What the scripts of the corpus share. Each of their cases runs a Debian program on glibc, and then
# on msgc with the leak of injected_leak.c, in a network namespace with no interface up.
if [[ -z ${CORPUS_ISOLATED:-} ]]; then
  isolate=(unshare --net)
  ((EUID == 0)) || isolate+=(--map-root-user)
  if "${isolate[@]}" true; then CORPUS_ISOLATED=1 exec "${isolate[@]}" bash "$0" "$@"; fi
fi
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"
[[ -n ${CORPUS_ISOLATED:-} ]] || skip_case "this machine refuses network namespaces"
unset DISPLAY WAYLAND_DISPLAY DBUS_SESSION_BUS_ADDRESS "${!XDG_@}"

# measure FOLDER [NAME=VALUE...] COMMAND...: runs COMMAND under a cap on memory and time, in a new
# folder that ends up as FOLDER, with its output in the files stdout and stderr there. Its input is
# the file of that name, if the case has written one. Sets $peak_mib and $processor_ms.
measure() {
  mkdir -p work home
  touch input
  (cd work && HOME=$scratch/home TMPDIR=$scratch/home prlimit --data=$((4 << 30)) --core=0 \
    timeout --kill-after=5 300 time --output=../usage --format='%M %U %S' env "${@:2}" \
    <../input >stdout 2>stderr) || fail "the run named $1 ended with status $?: $(tail work/stderr)"
  mv work "$1"
  read -r peak_mib processor_ms < <(awk '{ print int($1 / 1024), int(($2 + $3) * 1000) + 1 }' usage)
}

# measure_on_msgc FOLDER PRELOAD [NAME=VALUE...] COMMAND...: PRELOAD is loaded after msgc.
measure_on_msgc() {
  measure "$1" "MSGC_OPTIONS=$(msgc_options "")" "LD_PRELOAD=$MSGC_LIBRARY $2" "${@:3}"
}

# A case defines this anew if its program writes dates or the like. It runs in each result's folder.
normalize() { :; }

# expect_same_beside_leak COMMAND...: COMMAND prints the same and writes the same files on msgc,
# with a leak, as on glibc without one, and the leak is reclaimed. It finds the case's own files in
# "..". If COMMAND only starts the real program, $leaker gives that one's name.
expect_same_beside_leak() {
  measure expected "$@"
  [[ -n $(find expected -type f -size +0 ! -name stderr) ]] || fail "on glibc, '$1' gave no output"

  # msgc may keep the leak's first blocks as evidence, and lets the heap grow by as much as is live.
  local glibc_mib=$peak_mib allowed_mib=$((96 + peak_mib)) early_mib late_mib lost_mib
  truncate --size=16 ledger
  measure_on_msgc actual "$MSGC_BUILD/tests/corpus/libinjected_leak.so" \
    "LEAK_PROGRAM=${leaker:-${1##*/}}" "LEAK_MIB=$((2 * allowed_mib + 64))" \
    "LEAK_MS=$processor_ms" "LEAK_LEDGER=$scratch/ledger" "$@"
  read -r early_mib late_mib < <(od --address-radix=n --format=d8 ledger)
  lost_mib=$((early_mib + late_mib))
  echo "lost $lost_mib MiB, $late_mib of them at exit; peak $peak_mib MiB, and $glibc_mib on glibc"

  (cd expected && normalize)
  (cd actual && normalize)
  diff --recursive expected actual | head -n 20 >&2 || fail "the output differs on msgc"
  # On a busy machine a short program can outrun the leak, but never by this much.
  ((early_mib >= 16)) || fail "the leak did not run beside the program"
  ((lost_mib >= allowed_mib + 64)) || fail "too little was lost to tell whether it is reclaimed"
  ((peak_mib <= glibc_mib + allowed_mib)) || fail "the leak added over $allowed_mib MiB to the peak"
  expect_stats "all(.skipped == 0) and any(.collections >= 3 and
    .reclaimed_bytes >= $(((lost_mib - allowed_mib) << 20)))"
}

# Starts an X server that can only be reached from this network namespace.
start_display() {
  local number
  mkfifo display
  Xvfb -displayfd 3 -nolisten tcp -nolisten unix -screen 0 1024x768x24 3>display 2>xvfb.log &
  read -r number <display || fail "Xvfb did not start: $(tail xvfb.log)"
  export DISPLAY=:$number
}

# write_words LINES: the same lines of ten made-up words every time.
write_words() {
  gawk -v lines="$1" 'BEGIN {
    count = split("ba ce di fo gu ha je ki lo mu na pe qui ro su ta ve wi xo zy", syllables)
    for (i = x = 1; i <= lines * 10; i++) {
      x = x * 48271 % 2147483647
      for (n = x % 7 ? x % 400 : x % 160000; n; n = int(n / count))
        printf "%s", syllables[n % count + 1]
      printf i % 10 ? "n " : "s\n"
    }
  }'
}

# write_page PARAGRAPHS: a well-formed HTML page in three fonts, with headings and tables.
write_page() {
  write_words $(($1 * 4)) | paste -d ' ' - - - - | gawk '
    BEGIN { split("Serif,Sans,Sans Mono", fonts, ","); print "<html><body>" }
    NR % 20 == 1 { print "<h2>" $1, $2 "</h2><table><tr><td>" $3 "</td></tr></table>" }
    { print "<p style=\"font-family: DejaVu " fonts[NR % 3 + 1] "\"><b>" $1 "</b>", $0 "</p>" }
    END { print "</body></html>" }'
}
