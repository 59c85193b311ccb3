# shellcheck shell=bash
# Debian's programs that use libgc print the same on Boehm's library and on ours.
# shellcheck source=tests/support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

inputs=$MSGC_SOURCE/tests/boehm/clients
on_boehm=()  # variables for the run on the system's library
export GUILE_AUTO_COMPILE=0

on_ours() {
  MSGC_OPTIONS=$(msgc_options "") LD_LIBRARY_PATH=$MSGC_BUILD/compat "$@"
}

expect_collected() {
  expect_stats 'all(.skipped == 0) and any(.collections > 0 and .reclaimed_bytes > 0)'
}

# Nix would otherwise start with a heap so large that it never collects.
expect_same() {
  export HOME=$PWD GC_INITIAL_HEAP_SIZE=1000000
  # Boehm's library aborts once it has signalled a slow thread too often, as on a busy machine.
  env GC_RETRY_SIGNALS=0 "${on_boehm[@]}" "$@" >expected 2>&1 ||
    fail "on Boehm's library, status $?: $(tail expected)"
  [[ -s expected ]] || fail "'$1' printed nothing"
  on_ours "$@" >actual 2>&1 || fail "on ours, status $?: $(tail actual)"
  diff expected actual | head -n 20 >&2 || fail "the output differs"
  expect_collected
}

case_guile_weak_tables_and_guardians() {
  expect_same guile-3.0 "$inputs/weak.scm"
  ! grep '#f' actual || fail "a check in the program failed"
}

case_guile_threads() {
  # Guile 3.0.8 often crashes there, if a collection comes while a thread's VM stack grows.
  on_boehm=(GC_DONT_GC=1)
  expect_same guile-3.0 "$inputs/threads.scm"
}

case_guile_compiles_a_module() {
  expect_same guile-3.0 -c "(compile-file \"$inputs/module.scm\" #:output-file \"module.go\")
    (load-compiled \"module.go\") ((@ (module) main))"
}

soak_guile_compiles_its_own_library() {
  local module library
  library=$(guile-3.0 -c '(display (%library-dir))')
  for module in ice-9/format web/uri; do
    # The cause of a difference would be a lost object: the compiler is deterministic.
    # shellcheck disable=SC2016
    expect_same bash -c 'guile-3.0 -c "$0" && cksum out.go' \
      "(compile-file \"$library/$module.scm\" #:output-file \"out.go\")"
  done
}

case_nix() {
  expect_same nix-instantiate --store dummy:// --eval --strict "$inputs/sets.nix"
}

case_ecl() {
  expect_same ecl --norc --shell "$inputs/objects.lisp"
  [[ $(tail -n 1 actual) == "(T T T) " ]] || fail "a check in the program failed: $(tail -n 1 actual)"
}

soak_ecl_compiles_and_loads_native_code() {
  cp "$inputs/objects.lisp" .
  expect_same ecl --norc --eval '(load (compile-file "objects.lisp" :verbose nil :print nil))'
}

case_w3m() {
  awk 'BEGIN {
    for (table = 0; table < 40; table++) {
      print "<h2>Table " table "</h2><table border=1>"
      for (row = 0; row < 30; row++) {
        print "<tr><td><a href=\"#" row "\">link &amp; " row "</a><td><ul><li>" row * table \
          "<li>some words to be wrapped</ul><td><table><tr><td>in<td>ner</table>"
      }
      print "</table>"
    }
  }' >page.html
  expect_same w3m -dump -cols 60 page.html
}

case_neko() {
  cp "$inputs/tables.neko" .
  on_ours nekoc tables.neko
  expect_same neko tables.n
}

# The compiler is a client too.
soak_crystal() {
  export CRYSTAL_CACHE_DIR=$PWD/cache
  MSGC_OPTIONS=${MSGC_OPTIONS:+$MSGC_OPTIONS,stress=64M} \
    on_ours crystal build --no-debug -o fibers "$inputs/fibers.cr"
  expect_collected
  rm "$stats_file"
  expect_same ./fibers
  ! grep false actual || fail "a check in the program failed"
}

soak_crystal_with_threads() {
  export CRYSTAL_CACHE_DIR=$PWD/cache CRYSTAL_WORKERS=4
  crystal build --no-debug -D preview_mt -o fibers "$inputs/fibers.cr"
  expect_same ./fibers
}

# Crystal takes a lock in the start callback, and blocks signals while it starts a process.
soak_crystal_with_threads_that_start_slow_processes() {
  export CRYSTAL_CACHE_DIR=$PWD/cache CRYSTAL_WORKERS=4 GC_FORCE_UNMAP_ON_GCOLLECT=1
  # Boehm's library deadlocks if a collection starts just before such a fork.
  on_boehm=(GC_DONT_GC=1)
  crystal build --no-debug -D preview_mt -o processes "$inputs/processes.cr"
  expect_same timeout 300 ./processes
}

run_case "$@"
