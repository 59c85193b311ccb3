#!/usr/bin/env bash
# Programs built against the installed library, after its tree has been moved.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

consumer=$MSGC_SOURCE/tests/library/consumer

# install_and_move PREFIX: sets $libdir.
install_and_move() {
  cmake --install "$MSGC_BUILD" --prefix "$PWD/first" >/dev/null
  mv first "$1"
  libdir=$(dirname "$(find "$PWD/$1" -name libmsgc.so)")
  if grep -rlIF -e "$PWD/first" -e "$MSGC_SOURCE" -e "$MSGC_BUILD" "$1"; then
    fail "installed files hold absolute paths"
  fi
}

expect_collected() {
  rm -f "$stats_file"
  MSGC_OPTIONS=$(msgc_options stress=1M) "$@"
  expect_stats '.[0].reclaimed_bytes > 1000000'
}

case_pkg_config() {
  install_and_move moved
  export PKG_CONFIG_PATH=$libdir/pkgconfig LD_LIBRARY_PATH=$libdir
  local flags
  read -ra flags < <(pkg-config --cflags --libs msgc)
  cc -std=c89 -pedantic -Wall -Wextra -Werror "$consumer/calls_msgc.c" "${flags[@]}" -o in_c
  [[ $(./in_c) == "$(pkg-config --modversion msgc)" ]] || fail "the versions differ"
  expect_collected ./in_c
  c++ -x c++ -std=c++98 -Wall -Wextra -Werror "$consumer/calls_msgc.c" "${flags[@]}" -o in_cxx
  expect_collected ./in_cxx
  cc -flto -Wl,--as-needed "$consumer/leaks_through_libc.c" "${flags[@]}" -o through_libc
  expect_collected ./through_libc
}

case_find_package() {
  install_and_move "moved here"
  cmake -S "$consumer" -B build -G Ninja -DCMAKE_PREFIX_PATH="$PWD/moved here" \
    -DCMAKE_EXE_LINKER_FLAGS=-Wl,--as-needed >/dev/null
  cmake --build build
  expect_collected build/calls_msgc
  expect_collected build/leaks_through_libc
}

# link_as_needed LANGUAGE ALLOCATION: with nothing but -lmsgc, from the build folder.
link_as_needed() {
  local compiler=cc
  [[ $1 == c ]] || compiler=c++
  "$compiler" -O2 -Wl,--as-needed -x "$1" - -L"$MSGC_BUILD" -lmsgc -o program <<END
#include <stdlib.h>
void* volatile latest;
int main(void) { for (int i = 0; i < 50000; i++) latest = $2; }
END
  LD_LIBRARY_PATH=$MSGC_BUILD expect_collected ./program
}

case_as_needed_with_only_malloc() { link_as_needed c 'malloc(100)'; }
case_as_needed_with_only_new() { link_as_needed c++ 'new char[100]'; }

run_case "$@"
