#!/usr/bin/env bash
# The shape of the source. Each check takes a folder like src and prints what is wrong in it, and
# each case first tries its check on a sample.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

# add FILE LINE...: to the sample.
add() {
  mkdir -p "sample/$(dirname "$1")"
  printf '%s\n' "${@:2}" >>"sample/$1"
}

add_includes() { add "$1" "$(printf '#include "%s"\n' "${@:2}")"; }

# expect_clean CHECK LINE...: CHECK prints just these lines for the sample, and none for the source.
expect_clean() {
  (cd sample && "$1") | sort | diff <(printf '%s\n' "${@:2}" | sort) - ||
    fail "$1 is wrong about the sample"
  (cd "$MSGC_SOURCE/src" && "$1") | diff /dev/null - || fail "the source has $1"
}

# Like grep -r in the current folder, but finding nothing is no failure.
search() { grep -r --include='*.h' --include='*.cpp' "$@" -- * || (($? == 1)); }

# Prints "FILE INCLUDED" for each include in quotes.
includes() { search -oP '^\s*#\s*include\s*"\K[^"]+' | tr : ' '; }

# A layer includes only itself and lower ones. A path that does not start at src, which would slip
# past these checks, counts as wrong too.
includes_that_do_not_point_down() {
  includes | awk '
    BEGIN {
      layers = split("base arch os heap world roots trace policy sites collector report", names)
      for (layer in names) height[names[layer]] = layer + 0
      height["api"] = height["boehm"] = height["cli"] = layers + 1
    }
    {
      split($1, from, "/"); split($2, to, "/")
      is_known = from[1] in height && to[1] in height && $2 !~ /\.\.\//
      is_downward = is_known && (from[1] == to[1] || height[to[1]] < height[from[1]])
      if (!is_downward && !(from[1] == "api" && $2 == "msgc.h")) print
    }'
}

case_includes_point_downward() {
  add_includes heap/x.cpp base/a.h os/memory/a.h heap/b.h world/c.h ../api/d.h os/../api/d.h e.h
  add_includes api/y.h msgc.h report/f.h boehm/g.h
  add_includes arch/cpu/z.h base/a.h os/a.h
  add_includes unknown/w.h base/a.h
  expect_clean includes_that_do_not_point_down 'heap/x.cpp '{world/c.h,../api/d.h,os/../api/d.h,e.h} \
    'api/y.h boehm/g.h' 'arch/cpu/z.h os/a.h' 'unknown/w.h base/a.h'
}

# Prints each module that can reach itself. A header and its .cpp are one module.
modules_in_circles() {
  includes | sed -E 's/\.(h|cpp)\b//g' | awk '
    function visit(module,   targets, place) {
      split(edges[module], targets)
      for (place in targets) if (!seen[targets[place]]++) visit(targets[place])
    }
    $1 != $2 { edges[$1] = edges[$1] " " $2; modules[$1] }
    END {
      for (start in modules) {
        split("", seen)
        visit(start)
        if (start in seen) print start
      }
    }' | sort
}

case_modules_form_no_circle() {
  add_includes os/a.cpp os/a.h os/deep/b.h
  add_includes os/deep/b.h os/deep/c.h
  add_includes os/deep/c.cpp os/deep/c.h os/a.h os/below.h
  add_includes os/above.cpp os/above.h os/a.h os/below.h
  expect_clean modules_in_circles os/a os/deep/b os/deep/c
}

# Only the contract's headers may name the CPU, and only to include its part. Assembly that has no
# instruction, such as a barrier to the compiler or a symbol's version, suits every CPU.
x86_outside_its_folder() {
  local signs=(
    '(?i:x86|amd64|i386|\bavx|\bsse\d|\b[xyz]mm\d*\b)' '\w*intrin\.h|cpuid' '\b_mm\d*_|\b__m(128|256|512|mask)'
    '__builtin_(ia32|cpu)_' '\b(gregs|fpregs|uc_mcontext|user_regs_struct)\b' '\bREG_[A-Z]'
    'AUDIT_ARCH_|arch_prctl|ld-linux-' '%(r[abcd]x|r[sb]p|r[sd]i|rip|r\d+|[fg]s)\b'
    '\b(asm|__asm__)(\s+volatile)?\s*\(\s*(R"|"(?!"|\.symver))' '\btarget\("'
  )
  search -nP "$(IFS='|' && echo "${signs[*]}")" |
    sed -E '\,^arch/x86_64/,d; \,^arch/\w+\.h:[0-9]+:#include "arch/x86_64/\w+\.h"$,d' | cut -d: -f1,2
}

case_x86_stays_in_its_folder() {
  local wrong=('#include <emmintrin.h>' '#include "arch/x86_64/abi.h"' 'sum = _mm_setzero_si128();'
    'return context.uc_mcontext.gregs[0];' 'value_of(REG_RIP);' '__builtin_ia32_pause();'
    'call.arch = AUDIT_ARCH_I386;' 'asm volatile("pause");' '"mov %rax, %r11\n"' 'Avx2Filter filter;'
    'syscall(SYS_arch_prctl);' '__attribute__((target("bmi")))')
  add heap/wrong.h "${wrong[@]}"
  add arch/x86_64/right.h "${wrong[@]}"
  add arch/cpu.h '#include "arch/x86_64/abi.h"' '__builtin_ia32_pause();'
  add heap/right.h '__asm__ volatile("" : : : "memory");' '__asm__(".symver a, b");' 'link_target(path);'
  mapfile -t wrong < <(seq -f heap/wrong.h:%g "${#wrong[@]}")
  expect_clean x86_outside_its_folder "${wrong[@]}" arch/cpu.h:2
}

# fork takes every os::Lock. A bare mutex may only guard what a child drops: workers and cycles.
locks_that_fork_would_miss() {
  search -lP '^((?!//).)*\b(Mutex|pthread_(mutex|rwlock|spinlock)_t|std::\w*mutex)\b' |
    sed -E '\,^(os/threads|trace|collector|cli)/,d'
}

case_fork_takes_every_lock_that_a_child_needs() {
  add heap/sweep.cpp 'constinit os::Mutex lock;'
  add os/memory/metadata.cpp 'constinit Mutex lock;'
  add report/store.h 'pthread_mutex_t lock;'
  add heap/pool.cpp 'os::Lock lock{os::Rank::pool};  // not a Mutex'
  add trace/work_list.h 'os::Mutex lock;'
  expect_clean locks_that_fork_would_miss heap/sweep.cpp os/memory/metadata.cpp report/store.h
}

run_case "$@"
