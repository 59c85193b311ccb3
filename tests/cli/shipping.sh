#!/usr/bin/env bash
# The main job, from each form in which msgc is shipped.
# shellcheck source=common.sh
source "$MSGC_SOURCE/tests/cli/common.sh"

# expect_main_job COMMAND: with the libraries that are installed beside it.
expect_main_job() {
  cc -O2 -g "$MSGC_SOURCE/tests/programs/leaky.c" -o leaky
  "$1" run --stats="$stats_file" --report=record -- ./leaky >/dev/null
  expect_stats '.[0].reclaimed_bytes > 400e6 and .[0].peak_heap_bytes < 100e6'
  expect_status 0 "$1" report record
  expect_text out 'serve at '
  "$1" run --boehm -- "$1" run -- cat /proc/self/maps >maps
  expect_text maps libmsgc.so msgc/compat/libgc.so.1
  expect_no_text maps "$MSGC_BUILD/"
}

case_deb() {
  cpack --config "$MSGC_BUILD/CPackConfig.cmake" -B "$PWD" >log || fail "$(cat log)"
  dpkg-deb --field msgc_*.deb Depends >depends
  expect_text depends libc6 libdw1 libsimdjson libunwind8
  dpkg-deb --extract msgc_*.deb root
  zcat root/usr/share/man/man1/msgc.1.gz | cmp - "$MSGC_SOURCE/docs/msgc.1"
  [[ -f root/usr/include/msgc.h ]] || fail "there is no header"
  expect_main_job root/usr/bin/msgc
}

# The maintainer and the licence are for the project's owner to give.
soak_deb_passes_lintian() {
  command -v lintian >/dev/null || skip_case "there is no lintian"
  cpack --config "$MSGC_BUILD/CPackConfig.cmake" -B "$PWD" \
    -D 'CPACK_PACKAGE_CONTACT=Test Packager <packager@msgc.invalid>' >log || fail "$(cat log)"
  lintian --allow-root --fail-on error,warning --suppress-tags no-copyright-file,bogus-mail-host msgc_*.deb
}

case_moved_prefix() {
  cmake --install "$MSGC_BUILD" --prefix "$PWD/first" >/dev/null
  mv first 'moved here'
  ln -s 'moved here/bin/msgc' link
  expect_main_job ./link
}

case_configures_without_the_command_s_libraries() {
  cmake -S "$MSGC_SOURCE" -B build -G Ninja -DBUILD_TESTING=OFF -DCMAKE_FIND_ROOT_PATH="$PWD" \
    -DCMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY >log 2>&1 || fail "$(cat log)"
  expect_text log 'libraries only' libcli11-dev
  ninja -C build -t targets all >list
  expect_text list libmsgc.so
  expect_no_text list msgc_command
}

# Slow, as it builds the library again.
soak_fetch_content() {
  git init --quiet repository
  cp -r "$MSGC_SOURCE"/{CMakeLists.txt,cmake,docs,include,src} repository
  git -C repository add .
  git -C repository -c user.name=test -c user.email=test@localhost commit --quiet -m Copy
  git -C repository tag wanted
  mkdir project
  cp "$MSGC_SOURCE"/tests/{cli/embedding/CMakeLists.txt,programs/leaky.c} project
  cmake -S project -B build -G Ninja -DMSGC_URL="file://$PWD/repository" >log 2>&1 ||
    fail "$(cat log)"
  cmake --build build --target leaky >log || fail "$(cat log)"
  MSGC_OPTIONS=$(msgc_options '') build/leaky >/dev/null
  expect_stats '.[0].reclaimed_bytes > 400e6 and .[0].peak_heap_bytes < 100e6'
}

run_case "$@"
