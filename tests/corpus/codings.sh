#!/usr/bin/env bash
# Runtimes and libraries that keep a growing structure by coded addresses, and only read it; and
# plain leaks of real libraries' handles, which must not be taken for such a structure.
# shellcheck disable=SC2016  # the quoted text is for other languages
# shellcheck source=corpus.sh
source "$MSGC_SOURCE/tests/corpus/corpus.sh"
sources=$MSGC_SOURCE/tests/corpus/soak

# expect_protection COMMAND...: it prints the same as on glibc, because a site has been protected.
expect_protection() {
  measure expected "$@"
  [[ -s expected/stdout ]] || fail "on glibc, '$1' gave no output"
  MSGC_OPTIONS=known_hiders=0 measure_on_msgc actual "" "$@"
  diff --recursive expected actual | head -n 20 >&2 || fail "the output differs on msgc"
  expect_stats 'all(.skipped == 0) and any(.protected_sites > 0)'
}

# Python's integers have digits of 30 bits.
case_python_ctypes() {
  expect_protection python3 -c '
import ctypes, zlib
libc = ctypes.CDLL(None)
libc.strdup.restype = ctypes.c_void_p
texts = [libc.strdup(b"%8d" % n * 500) for n in range(20000)]
print(sum(zlib.crc32(ctypes.string_at(text)) for text in texts))'
}

soak_ruby_fiddle() {
  expect_protection ruby -rfiddle -e '
strdup = Fiddle::Function.new(Fiddle::Handle::DEFAULT["strdup"], [Fiddle::TYPE_VOIDP],
                              Fiddle::TYPE_UINTPTR_T)
texts = Array.new(60000) { |n| strdup.call("%8d" % n * 500) }
puts texts.sum { |text| Fiddle::Pointer.new(text).to_s.sum }'
}

soak_chez_scheme() {
  cat >records.ss <<'END'
(define (new-record n) (let ([record (foreign-alloc 4000)]) (foreign-set! 'long record 0 n) record))
(define records (map new-record (iota 60000)))
(display (equal? (map (lambda (record) (foreign-ref 'long record 0)) records) (iota 60000)))
END
  expect_protection chezscheme --script ../records.ss
}

soak_luajit_numbers() {
  expect_protection luajit -e '
local ffi = require "ffi"
ffi.cdef "char* strdup(const char*);"
local texts, sum = {}, 0
for n = 1, 30000 do
  texts[n] = tonumber(ffi.cast("uintptr_t", ffi.C.strdup(n .. (" "):rep(4000))))
end
for n, text in ipairs(texts) do sum = sum + n * tonumber(ffi.string(ffi.cast("char*", text))) end
print(sum)'
}

# A light userdata has the low 39 bits of its address.
soak_luajit_light_userdata() {
  cc -O2 -shared -fPIC -I/usr/include/luajit-2.1 "$sources/lua_boxes.c" -o boxes.so
  expect_protection luajit -e '
package.cpath = "../?.so"
local boxes, all, sum = require "boxes", {}, 0
for n = 1, 200000 do all[n] = boxes.box(n) end
for n, box in ipairs(all) do sum = sum + math.abs(boxes.unbox(box) - n) end
print(sum)'
}

# SWIG's bindings print a pointer's bytes in hexadecimal.
soak_tcl_graphviz() {
  cat >rings.tcl <<'END'
load [lindex [glob /usr/lib/{tcltk/graphviz,*/graphviz/tcl}/libgv_tcl.so] 0] gv
for {set ring 0} {$ring < 1000} {incr ring} {
  lappend rings [set graph [gv::graph ring$ring]]
  for {set n 0} {$n < 300} {incr n} { gv::edge $graph $ring.$n $ring.[expr {($n + 1) % 300}] }
}
set number -1
foreach graph $rings { puts [gv::nameof [gv::findnode $graph [incr number].7]] }
END
  expect_protection tclsh8.6 ../rings.tcl
}

expect_container_survives() {
  c++ -O2 "$sources/coded_containers.cpp" -ltbb -o containers
  expect_protection ../containers "$1"
}
soak_tbb_one_vector() { expect_container_survives one_vector; }
soak_tbb_many_vectors() { expect_container_survives many_vectors; }
soak_boost_offset_table() { expect_container_survives offset_table; }
soak_boost_offset_list() { expect_container_survives offset_list; }

# expect_plain_leak LIBRARY HANDLES
expect_plain_leak() {
  cc -O2 -I/usr/include/libxml2 "$sources/leaked_handles.c" -o handles \
    -lxml2 -lssl -lcrypto -lsqlite3 -lcurl -lz
  measure_on_msgc actual "" ../handles "$1" "$2"
  expect_stats 'all(.protected_sites == 0 and .reclaimed_bytes > .peak_heap_bytes)'
  "$MSGC_BUILD/msgc" check -- ./handles "$1" $(($2 / 10)) || fail "msgc check rejects a plain leak"
}
soak_leaked_libxml2() { expect_plain_leak libxml2 20000; }
soak_leaked_openssl() { expect_plain_leak openssl 3000; }
soak_leaked_sqlite() { expect_plain_leak sqlite 10000; }
soak_leaked_curl() { expect_plain_leak curl 40000; }
soak_leaked_zlib() { expect_plain_leak zlib 2000; }

run_case "$@"
