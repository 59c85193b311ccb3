#!/usr/bin/env bash
# keep= and the known hiders find a program by whatever name it was started.
# shellcheck source=../support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

# expect_outcome OUTCOME OPTIONS COMMAND...
expect_outcome() {
  local outcome
  outcome=$(with_msgc "stress=1M${2:+,$2}" "${@:3}")
  [[ $outcome == "$1" ]] || fail "with '$2', the block of '${*:3}' was $outcome"
}

# Makes a program of that name, two links to it, and two scripts.
make_program() {
  cp "$HIDING_PROGRAM" "$1"
  ln -s "$1" alias
  ln "$1" twin
  echo "#!$PWD/$1" >job
  echo "#!$PWD/alias" >other_job
  chmod +x job other_job
}

case_keep_names_a_program_behind_a_link_or_a_script() {
  make_program interpreter
  local command
  for command in ./interpreter ./alias ./twin ./job ./other_job; do
    expect_outcome kept keep=interpreter "$command"
    expect_outcome reclaimed keep=another_program "$command"
  done
  expect_outcome kept keep=alias ./other_job
  expect_outcome kept keep=job ./job
}

case_a_known_hider_is_found_behind_a_link_or_a_script() {
  make_program chezscheme
  expect_outcome kept '' ./alias
  expect_outcome kept '' ./twin
  expect_outcome kept '' ./other_job
  expect_outcome reclaimed known_hiders=0 ./twin
}

run_case "$@"
