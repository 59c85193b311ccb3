#!/usr/bin/env bash
# Language runtimes, each with its own way to represent values and to manage memory.
# shellcheck disable=SC2016  # the quoted text is for other languages
# shellcheck source=corpus.sh
source "$MSGC_SOURCE/tests/corpus/corpus.sh"

case_perl() {
  write_words 10000 >input
  expect_same_beside_leak perl -MStorable=dclone -ne '
    my @words = split;
    $follows{$words[$_ - 1]}{$words[$_]}++ for 1 .. $#words;
    END {
      my $copy = dclone(\%follows);
      print "$_: ", join(" ", sort keys %{$copy->{$_}}) =~ s/([aeiou])/\u$1/gr, "\n"
        for sort keys %$copy;
    }'
}

soak_python() {
  expect_same_beside_leak python3 -c '
import ast, inspect, argparse, difflib, sqlite3, tarfile, zlib
database = sqlite3.connect(":memory:")
database.execute("create table nodes(kind, line)")
for module in argparse, difflib, inspect, tarfile:
    tree = ast.parse(inspect.getsource(module))
    rows = [(type(node).__name__, getattr(node, "lineno", 0)) for node in ast.walk(tree)]
    database.executemany("insert into nodes values(?, ?)", rows)
    print(zlib.crc32(ast.unparse(tree).encode()), compile(tree, "", "exec").co_names)
print(database.execute("select kind, sum(line) from nodes group by 1").fetchall())'
}

soak_ruby() {
  write_words 3000 >input
  expect_same_beside_leak ruby -ryaml -rdigest -rerb -e '
    groups = STDIN.read.split.group_by { |word| word.chars.sort.join }
    copy = YAML.load(YAML.dump(groups))
    page = ERB.new("<% copy.sort.each do |key, words| %><%= key %>=<%= words.tally %><% end %>")
    puts copy.size, Digest::SHA256.hexdigest(page.result(binding))'
}

lua_trie='
  local root = {}
  for line in io.lines() do
    for word in line:gmatch("%a+") do
      local node = root
      for pair in word:gmatch("..?") do node[pair] = node[pair] or {}; node = node[pair] end
      node[1] = (node[1] or 0) + 1
    end
  end
  local function walk(node, prefix)
    for key, child in pairs(node) do
      if key == 1 then coroutine.yield(prefix .. " " .. child) else walk(child, prefix .. key) end
    end
  end
  -- Compiled by LuaJIT 2.1 beta 3, that loop loses keys in one run of a hundred, on glibc too.
  if jit then jit.off(walk) end
  local rows = {}
  for row in coroutine.wrap(function() walk(root, "") end) do rows[#rows + 1] = row end
  table.sort(rows)
  print(table.concat(rows, "\n"))'

soak_lua() {
  write_words 15000 >input
  expect_same_beside_leak lua5.4 -e "$lua_trie"
}

soak_luajit() {
  write_words 30000 >input
  expect_same_beside_leak luajit -e "$lua_trie"
}

soak_tcl() {
  write_words 15000 >input
  cat >index.tcl <<'END'
while {[gets stdin line] >= 0} {
  incr number
  foreach word $line { dict lappend index [regsub -all {[aeiou]} $word {}] $number }
}
foreach key [lsort [dict keys $index]] {
  puts "$key [tcl::mathop::* {*}[lrange [dict get $index $key] 0 30]]"
}
END
  expect_same_beside_leak tclsh8.6 ../index.tcl
}

soak_node() {
  write_words 8000 >input
  expect_same_beside_leak node -e '
    const zlib = require("zlib"), v8 = require("v8"), crypto = require("crypto");
    const words = require("fs").readFileSync(0, "utf8").split(/\s/);
    for (const language of ["en", "de", "sv", "cs"]) {
      const sorted = [...words].sort(new Intl.Collator(language).compare);
      const copy = v8.deserialize(zlib.inflateSync(zlib.deflateSync(v8.serialize(sorted))));
      console.log(crypto.createHash("sha1").update(copy.join()).digest("hex"));
    }'
}

soak_java() {
  write_words 5000 >input
  cat >Count.java <<'END'
import java.io.*;
import java.util.*;
import java.util.stream.*;

public class Count {
  public static void main(String[] arguments) {
    new BufferedReader(new InputStreamReader(System.in)).lines().parallel()
        .flatMap(line -> Arrays.stream(line.split(" +")))
        .collect(Collectors.groupingBy(word -> word, TreeMap::new, Collectors.counting()))
        .forEach((word, count) -> System.out.println(word + " " + count));
  }
}
END
  expect_same_beside_leak java -Xmx64m -XX:-UsePerfData ../Count.java
}

soak_erlang() {
  leaker=beam.smp expect_same_beside_leak erl -noshell -eval '
    Table = ets:new(powers, [public, ordered_set]),
    Work = fun(N) ->
      Power = lists:foldl(fun erlang:'\''*'\''/2, 1, lists:seq(N, N + 300)),
      ets:insert(Table, {N, zlib:compress(integer_to_binary(Power))})
    end,
    Workers = [spawn_monitor(fun() -> Work(N) end) || N <- lists:seq(1, 1500)],
    [receive {_, Monitor, _, _, normal} -> ok end || {_, Monitor} <- Workers],
    io:format("~p~n", [erlang:md5([zlib:uncompress(Z) || {_, Z} <- ets:tab2list(Table)])]),
    halt().'
}

soak_ocaml() {
  cat >collatz.ml <<'END'
module Lengths = Map.Make (Int)
let rec visit known n =
  match Lengths.find_opt n known with
  | Some length -> (known, length)
  | None ->
      let known, rest = visit known (if n mod 2 = 0 then n / 2 else (3 * n) + 1) in
      (Lengths.add n (rest + 1) known, rest + 1)
let add known n = fst (visit known n)
let known = List.fold_left add (Lengths.singleton 1 0) (List.init 50000 succ)
let () = print_endline (Digest.to_hex (Digest.string (Marshal.to_string known [])))
END
  leaker=ocamlrun expect_same_beside_leak ocaml ../collatz.ml
}

soak_sbcl() {
  cat >horner.lisp <<'END'
(defun horner (degree) (if (zerop degree) 1 `(+ ,degree (* x ,(horner (1- degree))))))
(defvar *functions*
  (loop for degree below 120 collect (compile nil `(lambda (x) x ,(horner degree)))))
(dolist (f *functions*) (print (funcall f 22/7)))
END
  expect_same_beside_leak sbcl --dynamic-space-size 512MB --script ../horner.lisp
}

soak_emacs() {
  write_words 3000 >words
  expect_same_beside_leak emacs --quick --batch --eval '(progn
    (insert-file-contents "../words")
    (while (re-search-forward "\\<qui\\w+" nil t)
      (overlay-put (make-overlay (match-beginning 0) (point)) (quote face) (quote bold))
      (capitalize-word -1))
    (sort-lines nil (point-min) (point-max))
    (fill-region (point-min) (point-max))
    (princ (buffer-string))
    (require (quote org))
    (print (byte-compile (lambda (x) (pcase x (`(,a . ,b) (org-trim a)))))))'
}

soak_r() {
  cat >model.r <<'END'
set.seed(1)
rows <- data.frame(group = factor(sample(letters, 30000, TRUE)), x = rnorm(30000))
rows$y <- as.integer(rows$group) + 2 * rows$x + rnorm(30000)
print(anova(lm(y ~ group + x, rows)), digits = 4)
print(aggregate(y ~ group, rows, median), digits = 4)
END
  leaker=R expect_same_beside_leak Rscript --vanilla ../model.r
}

soak_pari() {
  cat >input <<'END'
known = Map();
for (n = 100, 150, mapput(known, n, factor(2^n + 1)));
for (n = 100, 150, print(mapget(known, n)));
for (n = 2, 40, print(bnfinit(x^3 - x - 7 * n^2 - 1).no));
END
  expect_same_beside_leak gp --quiet --fast --stacksize 32M
}

soak_bash() {
  write_words 5000 >input
  expect_same_beside_leak bash -c '
    declare -A places
    while read -ra words; do
      for word in "${words[@]}"; do places[${word//[aeiou]/}]+=" $((++number))"; done
    done
    for key in "${!places[@]}"; do echo "${key^^}${places[$key]}"; done'
}

soak_gawk() {
  write_words 20000 >input
  expect_same_beside_leak gawk '
    { for (i = 2; i <= NF; i++) pairs[substr($(i - 1), 1, 4)][gensub(/(.)./, "\\1", "g", $i)]++ }
    BEGIN { PROCINFO["sorted_in"] = "@ind_str_asc" }
    END { for (a in pairs) for (b in pairs[a]) print a, b, pairs[a][b] }'
}

run_case "$@"
