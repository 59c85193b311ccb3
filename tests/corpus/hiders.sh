#!/usr/bin/env bash
# Programs that keep the only reference to a block in a form that a scan may not know. Each makes
# those blocks, works at something else while several collections pass, and then uses them.
# shellcheck disable=SC2016  # the quoted text is for other languages
# shellcheck source=corpus.sh
source "$MSGC_SOURCE/tests/corpus/corpus.sh"

# A built-in function with no parameters has only an end pointer to its return type.
case_php() {
  expect_same_beside_leak php8.2 -r '
    $document = new DOMDocument;
    $document->loadXML("<all>" . str_repeat("<item><name>bolt</name></item>", 10000) . "</all>");
    $path = new DOMXPath($document);
    for ($round = 0; $round < 20; $round++) {
      foreach ($path->query("//item") as $n => $item) $item->setAttribute("n", $n * $round % 97);
      echo $path->evaluate("sum(//@n)"), " ", md5($document->saveXML()), "\n";
    }
    foreach (get_declared_classes() as $class)
      foreach ((new ReflectionClass($class))->getMethods() as $method)
        echo "$class::$method->name: ",
          $method->getReturnType() ?? $method->getTentativeReturnType(), "\n";'
}

# The handle of an empty context is an end pointer.
case_talloc() {
  cc -O2 "$MSGC_SOURCE/tests/corpus/talloc_sessions.c" -ltalloc -o sessions
  expect_same_beside_leak ../sessions
}

# A pattern holds offsets to its elements and values.
case_fontconfig() {
  cc -O2 "$MSGC_SOURCE/tests/corpus/font_queries.c" -lfontconfig -o queries
  expect_same_beside_leak ../queries
}

# Draws its text through pango, cairo and fontconfig.
case_gnuplot() {
  cat >input <<'END'
set terminal pngcairo size 500,400
set isosamples 50
set hidden3d
do for [n = 1:6] {
  set output sprintf("%d.png", n)
  set title sprintf("Wave %d", n) font word("Serif Sans Monospace", n % 3 + 1) . "," . (9 + n)
  splot sin(x * n / 9) * cos(y / 3) title "height"
}
END
  expect_same_beside_leak gnuplot
}

# Berkeley DB links the pages of its cache by offsets.
case_python_dbm() {
  normalize() { rm words.db; }  # it has a unique number
  write_words 4000 >input
  expect_same_beside_leak python3 -c '
import collections, dbm.ndbm, difflib, sys
lines = sys.stdin.readlines()
with dbm.ndbm.open("words", "n") as table:
    for number, line in enumerate(lines[:600]):
        table[str(number)] = line
    words = collections.Counter("".join(lines).split())
    for word, _ in words.most_common(12):
        print(difflib.get_close_matches(word + "ta", words))
    print(dbm.ndbm.library, *(table[key] for key in sorted(table.keys())), sep="\n")'
}

# Its growing arrays are held by pointers to where their element 0 would be.
case_swipl() {
  cat >routes.pl <<'END'
:- dynamic road/2.
town(N, Town) :- format(atom(Town), "town~d", [N]).
build(N) :- M is N * 7919 mod 60000, town(N, From), town(M, To), assertz(road(From, To)).
trip(0, Town, Town) :- !.
trip(Steps, From, To) :- road(From, Next), Left is Steps - 1, trip(Left, Next, To).
main :-
  forall(between(0, 59999, N), build(N)),
  setof(To, N^From^(between(0, 9999, N), town(N, From), trip(40, From, To)), Ends),
  length(Ends, Count), last(Ends, Last), print(Count-Last), nl,
  listing(trip).
END
  expect_same_beside_leak swipl -g main -t halt ../routes.pl
}

# FLINT shifts the pointers to its large integers.
soak_singular() {
  cat >input <<'END'
ring r = 0, (x, y, z), dp;
poly common = (123456789 * x + 987654321 * y - 55555 * z + 7)^18;
for (int n = 1; n <= 3; n++) {
  poly a = common * (x * y - 1000003 * n * z + x + 11)^14;
  poly b = common * (x + 999983 * y * z - y + n)^14;
  poly g = gcd(a, b);
  size(g), leadcoef(g), g / common;
  kill a, b, g;
}
quit;
END
  expect_same_beside_leak Singular -q --no-rc
}

# Scotch numbers its arrays from 1 here, and so points to just before their blocks.
soak_scotch() {
  export SCOTCH_PTHREAD_NUMBER=1
  gmk_m2 -b1 200 200 mesh
  expect_same_beside_leak scotch_gpart -Cd 512 ../mesh
}

# Through ctypes, the only references to what GEOS and libspatialindex allocate are Python's
# integers, which have digits of 30 bits.
soak_shapely() {
  expect_same_beside_leak python3 -c '
from rtree.index import Index
from shapely.geometry import Point
discs = [Point(n % 40, n // 40).buffer(0.6 + n % 7 / 20) for n in range(1200)]
index = Index()
for n, disc in enumerate(discs):
    index.insert(n, disc.bounds)
for disc in discs:
    print(sorted(disc.intersection(discs[n]).area for n in index.intersection(disc.bounds)))'
}

# Lays out its text with the help of fontconfig.
soak_libreoffice() {
  normalize() { pdftotext -bbox page.pdf - | grep -v Date >words && rm page.pdf; }
  write_page 250 >page.html
  measure first_start soffice --headless --terminate_after_init  # makes the user's profile
  leaker=soffice.bin expect_same_beside_leak soffice --headless --convert-to pdf ../page.html
}

run_case "$@"
