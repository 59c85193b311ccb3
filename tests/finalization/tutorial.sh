# shellcheck shell=bash
# The interpreter that docs/tutorial.md is about.
# shellcheck source=tests/support/harness.sh
source "$MSGC_SOURCE/tests/support/harness.sh"

tutorial=$MSGC_SOURCE/docs/tutorial.md
repeat='(define repeat (lambda (n f) (f n) (if (< n 1) n (repeat (- n 1) f))))'

# expect_output OPTIONS EXPECTED, with the program on standard input.
expect_output() {
  local output
  output=$(MSGC_OPTIONS=$(msgc_options "$1") "$LISP")
  [[ $output == "$2" ]] || fail "it printed: $output"
}

case_the_first_program_stays_flat() {
  sed -n "/<<'END'/,/^END/{//!p}" "$tutorial" | expect_output "" "done"
  expect_stats 'all(.reclaimed_bytes > 100e6 and .peak_heap_bytes < 40e6)'
}

case_data_survives_stress() {
  expect_output stress=16K $'(3 . (2 . (1 . ())))\n610\ns7' <<'END'
(define count (lambda (n) (if (< n 1) () (cons n (count (- n 1))))))
(define kept (count 3))
(define seven (symbol 7))
(define fib (lambda (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2))))))
(define answer (fib 15))
(print kept) (print answer) (print (same seven (symbol 7)))
END
  expect_stats 'all(.collections > 10)'
}

case_lost_files_are_closed() {
  echo A >letter
  ulimit -n 64
  expect_output "" 65 <<END
$repeat (define first (open (quote letter)))
(repeat 1000 (lambda (n) (open (quote letter))))
(print (read-byte first))
END
}

case_lost_symbols_leave_the_table() {
  expect_output stress=256K few <<END
$repeat (repeat 50000 symbol)
(print (if (< (symbol-count) 5000) (quote few) (symbol-count)))
END
}

case_errors_are_named() {
  ! "$LISP" <<<'(head 1)' 2>errors || fail "it succeeded"
  grep -q 'expected a pair' errors || fail "it said: $(<errors)"
}

case_the_tutorial_quotes_the_source() {
  # shellcheck disable=SC2016
  sed -n '/^```cpp/,/^```$/{//!p}' "$tutorial" >quoted
  [[ -s quoted ]] || fail "no code was found"
  ! grep -vxFf "$MSGC_SOURCE/docs/examples/lisp.cpp" quoted || fail "those lines are not in the source"
}

run_case "$@"
