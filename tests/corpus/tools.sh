#!/usr/bin/env bash
# Compilers, databases, solvers and everyday tools.
# shellcheck disable=SC2016  # the quoted text is for other languages
# shellcheck source=corpus.sh
source "$MSGC_SOURCE/tests/corpus/corpus.sh"

# Debian 12's jq loses memory each time that ltrimstr is given something other than a string.
case_jq_own_leak() {
  local command=(jq -n 'range(8000000)|ltrimstr("x")|empty')
  [[ $(jq --version) == jq-1.6 ]] || skip_case "later versions of jq do not leak"
  measure_on_msgc actual "" "${command[@]}"
  ((peak_mib < 64)) || fail "the peak was $peak_mib MiB"
  expect_stats 'all(.reclaimed_bytes > 400e6)'
}

soak_jq() {
  write_words 6000 >input
  expect_same_beside_leak jq --raw-input --slurp '
    [split("\n")[] | split(" ")[] | {word: ., size: length}] | group_by(.word)
    | map({key: .[0].word, value: map(.size) | add}) | from_entries'
}

soak_sqlite() {
  write_words 40000 >words
  expect_same_beside_leak sqlite3 :memory: 'create table lines(line)' '.import ../words lines' "
    create virtual table search using fts5(line);
    insert into search select line from lines;
    create index by_line on lines(line);
    select highlight(search, 0, '[', ']') from search('qui* NOT ba*') order by rank, rowid limit 50;
    select max(total) from (
      select sum(length(line)) over (order by line rows 99 preceding) total from lines);
    pragma integrity_check;"
}

write_cpp_source() {
  cat >source.cpp <<'END'
#include <algorithm>
#include <map>
#include <string>
#include <vector>
std::map<std::string, std::vector<std::string>> anagrams(const std::vector<std::string>& words) {
  std::map<std::string, std::vector<std::string>> groups;
  for (const std::string& word : words) {
    std::string key = word;
    std::sort(key.begin(), key.end());
    groups[key].push_back(word);
  }
  return groups;
}
END
}

soak_gxx() {
  write_cpp_source
  leaker=cc1plus expect_same_beside_leak g++ -O2 -S ../source.cpp
}

soak_clang() {
  write_cpp_source
  expect_same_beside_leak clang++ -O2 -S ../source.cpp
}

soak_gdb() {
  write_cpp_source
  g++ -g -std=c++20 -fno-eliminate-unused-debug-types -shared -fPIC source.cpp -o library.so
  expect_same_beside_leak gdb -nx -batch ../library.so -ex 'info types' -ex 'info functions' \
    -ex 'disassemble /s anagrams' \
    -ex 'python print(gdb.lookup_type("std::string").strip_typedefs().keys())'
}

soak_git() {
  export GIT_CONFIG_{GLOBAL,SYSTEM}=/dev/null
  git init --quiet --initial-branch=main --bare repository
  write_words 1500 | gawk '{ lines[NR] = $0 } END {
    for (n = 1; n <= 600; n++) {
      lines[n * 37 % NR + 1] = "change " n
      print "commit refs/heads/main\ncommitter test <test@example.invalid>", n, "+0000\ndata 0"
      print "M 644 inline file\ndata <<EOF"
      for (i = 1; i <= NR; i++) print lines[i]
      print "EOF"
    }
  }' | git -C repository fast-import --quiet
  expect_same_beside_leak git -C ../repository log --patch --stat --word-diff
}

soak_vim() {
  write_words 20000 >words
  expect_same_beside_leak vim -u NONE -i NONE -n -N -e -s ../words -c '%s/\v(\w+) (\w+)/\2 \u\1/g' \
    -c 'global/Qui/normal! dwA!' -c sort -c 'write! edited' -c undo -c 'write! undone' -c 'quit!'
}

soak_z3() {
  gawk 'BEGIN {
    for (i = 0; i < 16; i++) {
      print "(declare-const q" i, "Int) (assert (<= 0 q" i, "15))"
      for (j = 0; j < i; j++)
        print "(assert (distinct (- q" i, "q" j ") 0", i - j, "(-", i - j ")))"
    }
    print "(check-sat)"
  }' >input
  expect_same_beside_leak z3 -in
}

soak_xsltproc() {
  write_page 10000 >page.xml
  cat >index.xsl <<'END'
<stylesheet version="1.0" xmlns="http://www.w3.org/1999/XSL/Transform">
  <key name="by-word" match="p" use="b"/>
  <template match="/">
    <for-each select="//p">
      <sort select="."/>
      <value-of select="concat(count(key('by-word', b)), preceding-sibling::h2[1])"/>
      <value-of select="translate(., 'aeiou', 'AEIOU')"/>
    </for-each>
  </template>
</stylesheet>
END
  expect_same_beside_leak xsltproc ../index.xsl ../page.xml
}

soak_cmake() {
  write_words 2500 >words
  cat >count.cmake <<'END'
file(STRINGS ../words lines)
foreach(line IN LISTS lines)
  string(REGEX MATCHALL "[a-z]+" words "${line}")
  foreach(word IN LISTS words)
    string(MD5 hash_${word} "${hash_${word}}${line}")
    file(APPEND hashes "${word} ${hash_${word}}\n")
  endforeach()
endforeach()
END
  expect_same_beside_leak cmake -P ../count.cmake
}

soak_make() {
  write_words 12000 | gawk '
    { print "all: t" NR "\nt" NR ": t" int(NR / 2) "; @echo $(sort $(patsubst %n,%.o," $0 ")) $^" }
    END { print "t0:" }' >rules
  expect_same_beside_leak make --no-print-directory --dry-run --file=../rules
}

soak_groff() {
  write_words 40000 >input
  leaker=troff expect_same_beside_leak groff -Z -Tps
}

soak_sort() {
  write_words 200000 >input
  LC_ALL=C.UTF-8 expect_same_beside_leak sort --parallel=2 --buffer-size=8M --ignore-case --key=3
}

soak_xz() {
  write_words 90000 >input
  expect_same_beside_leak xz --threads=2 -1 --block-size=500K
}

soak_sox() {
  expect_same_beside_leak sox -R -n sound.flac \
    synth 20 pluck C3 sine 200-900 reverb pitch 300 rate 22050
}

run_case "$@"
