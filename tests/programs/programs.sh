#!/usr/bin/env bash
# Debian's programs print the same under stress as on glibc, and are really collected.
# shellcheck disable=SC2016  # the quoted text is for other languages
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

expect_same_under_stress() {
  expect_same_output stress=2M "$@"
  expect_really_collected
}

# write_lines COUNT: the same pseudo-random lines every time.
write_lines() {
  gawk -v count="$1" 'BEGIN {
    for (i = x = 1; i <= count; i++) { x = x * 48271 % 2147483647; print x % 5003, "line", x, i }
  }'
}

case_demonstration() {
  local last
  last=$(with_msgc "" "$MSGC_BUILD/tests/programs/leaky" | awk 'END { print $3 }')
  ((last < 64)) || fail "$last MiB are resident after 500 MB of leaks"
}

case_python3() {
  expect_same_under_stress python3 -c '
import concurrent.futures, decimal, hashlib, json, pickle, re, zlib

def work(n):
    rows = [{"id": i, "text": str(i * n) * (i % 300), "list": list(range(i % 90))} for i in range(900)]
    text = json.dumps(pickle.loads(zlib.decompress(zlib.compress(pickle.dumps(rows), 1))))
    return hashlib.sha256(re.sub("1+", "x", text).encode()).hexdigest(), decimal.Decimal(n).sqrt()

with concurrent.futures.ThreadPoolExecutor(3) as pool:
    print(*pool.map(work, range(1, 7)), sep="\n")'
}

case_perl() {
  expect_same_under_stress perl -Mthreads -e '
    sub work {
      my ($n, $sum, %table) = @_;
      push @{$table{$_ * $n % 4001}}, "v$_" x ($_ % 40) for 1 .. 25000;
      for (sort keys %table) { $sum += length(join(",", @{delete $table{$_}}) =~ s/1+/x/gr) }
      return $sum;
    }
    print $_->join, "\n" for map { threads->create(\&work, $_) } 1 .. 2;
    print work(3), "\n"'
}

case_sqlite3() {
  expect_same_under_stress sqlite3 :memory: "
    create table t(id integer primary key, k, v);
    insert into t select value, value * 7919 % 1009, printf('%.*c%d', value % 200, 'x', value)
      from generate_series(1, 30000);
    create index by_value on t(v);
    create virtual table words using fts5(v);
    insert into words select k || ' ' || id from t;
    delete from t where k % 3 = 0;
    select k, count(*), length(group_concat(v)) from t group by k order by 3 desc, 1 limit 20;
    select count(*) from words where words match '77*';
    vacuum;
    pragma integrity_check;"
}

case_git() {
  export HOME=$PWD GIT_CONFIG_NOSYSTEM=1
  export GIT_{AUTHOR,COMMITTER}_{NAME=test,EMAIL=test@example.invalid,DATE='1700000000 +0000'}
  write_lines 20000 >lines
  expect_same_under_stress bash -ec '
    rm -rf repository; git init -q -b main repository; cd repository
    for n in 2 3 5; do sed "0~${n}00s/line/$n/" ../lines >file; git add file; git commit -qm $n; done
    git -c pack.threads=2 repack -adfq; git fsck; git log -p; git blame file | cksum'
}

case_gxx() {
  cat >source.cpp <<'END'
#include <map>
#include <vector>
std::map<int, std::vector<long>> table;
long total(int key) {
  table[key].resize(key);
  long sum = 0;
  for (auto& [k, values] : table) for (long value : values) sum += k * value;
  return sum;
}
END
  expect_same_under_stress g++ -O2 -S source.cpp -o -
}

case_sort() {
  write_lines 300000 >lines
  # sort makes a few huge allocations, some of them while its threads run.
  expect_same_under_stress sort --parallel=2 -S 20M -T . -k 1,1n -k 3,3 lines
}

case_xz() {
  write_lines 100000 >lines
  expect_same_under_stress bash -eo pipefail -c \
    'xz -T2 -1 --block-size=300K <lines >packed; cksum packed; xz -T2 -d <packed | cmp - lines'
}

case_ruby() {
  expect_same_under_stress ruby --disable-gems -rjson -e '
    threads = (1..3).map do |n|
      Thread.new do
        source = Enumerator.new { |out| 4000.times { |i| out << { "k#{i}" => "#{i * n}" * (i % 99) } } }
        rows = Array.new(4000) { source.next }
        JSON.parse(JSON.generate(Marshal.load(Marshal.dump(rows)))).to_s.gsub(/1+/, "x").sum
      end
    end
    GC.compact
    p threads.map(&:value), (7**30000).digits.sum'
}

case_lua() {
  expect_same_under_stress lua5.4 -e '
    local function tree(depth) return depth == 0 and {} or {tree(depth - 1), tree(depth - 1)} end
    local function size(node) return node[1] and 1 + size(node[1]) + size(node[2]) or 1 end
    local kept, total = tree(13), 0
    for i = 1, 150 do
      local next_text = coroutine.wrap(function() coroutine.yield(("ab" .. i):rep(i * 9)) end)
      total = total + size(tree(9)) + #next_text():gsub("b", "cc") + #select(2, pcall(error, "e"))
    end
    print(total, size(kept))'
}

case_bash() {
  expect_same_under_stress bash -c '
    declare -A table
    for ((i = 0; i < 6000; i++)); do table[k$((i % 700))]+="${i//1/one} "; done
    for key in k1 k99 k699; do echo "$(echo "${table[$key]}" | rev)"; done'
}

case_gawk() {
  write_lines 60000 >lines
  expect_same_under_stress gawk '
    { seen[$1][NR % 7] = seen[$1][NR % 7] gensub(/[0-4]+/, "<&>", "g", $3) }
    END { n = asorti(seen, keys); for (i = 1; i <= n; i += 97) print keys[i], seen[keys[i]][3] }' lines
}

case_cmake() {
  cat >script.cmake <<'END'
foreach(i RANGE 1500)
  string(SHA1 hash "${i}${hash}")
  string(REGEX REPLACE "[a-c]+" "-" word ${hash})
  string(JSON object SET "{}" key "\"${word}\"")
  list(APPEND words ${object})
endforeach()
list(SORT words)
message(STATUS "${words}")
END
  expect_same_under_stress cmake -P script.cmake
}

soak_node() {
  expect_same_under_stress node -e '
    const { Worker } = require("worker_threads");
    const work = async (n) => {
      const zlib = require("zlib"), { promisify } = require("util");
      const hash = require("crypto").createHash("sha256");
      for (let round = 0; round < 30; round++) {
        const rows = Array.from({ length: 20000 }, (_, i) => ({ i, text: `${i * n}`.repeat(i % 9) }));
        const packed = await promisify(zlib.gzip)(JSON.stringify(rows));
        hash.update(JSON.parse(zlib.gunzipSync(packed)).map((row) => row.text.replace(/1+/g, "x")).join());
        hash.update(new Intl.NumberFormat("de").format(round * 1234.5));
      }
      return hash.digest("hex");
    };
    const inWorker = (n) => new Promise((resolve) => new Worker(
      `(${work})(${n}).then((r) => require("worker_threads").parentPort.postMessage(r))`,
      { eval: true }).on("message", resolve));
    Promise.all([work(1), inWorker(2), inWorker(3)]).then(console.log);'
}

soak_java() {
  cat >Work.java <<'END'
import java.nio.ByteBuffer;
import java.util.*;
import java.util.stream.*;
import java.util.zip.*;

public class Work {
  static long work(int n) {
    var table = new TreeMap<String, Integer>();
    for (int i = 0; i < 50000; i++) table.merge("k" + i * n % 9973, i, Integer::sum);
    var deflater = new Deflater();
    deflater.setInput(table.toString().getBytes());
    deflater.finish();
    var packed = ByteBuffer.allocateDirect(1 << 20);
    deflater.deflate(packed);
    if (n % 10 == 0) System.gc();
    return packed.flip().hashCode();
  }

  public static void main(String[] arguments) {
    System.out.println(IntStream.range(1, 60).parallel().mapToObj(Work::work).toList());
  }
}
END
  expect_same_under_stress java -Xmx256m Work.java
}

run_case "$@"
