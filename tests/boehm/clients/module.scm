;; A module for the compiler to work on: macros, records, matching and loops.
(define-module (module)
  #:use-module (ice-9 match)
  #:use-module (srfi srfi-9)
  #:export (main))

(define-record-type <term> (term operator left right) term? (operator operator) (left left) (right right))

(define (parse form)
  (match form
    (((and sign (or '+ '*)) a b) (term sign (parse a) (parse b)))
    (atom atom)))

(define (derive form)
  (match form
    (($ <term> '+ a b) (term '+ (derive a) (derive b)))
    (($ <term> '* a b) (term '+ (term '* (derive a) b) (term '* a (derive b))))
    ('x 1)
    (_ 0)))

(define (value form x)
  (match form
    (($ <term> sign a b) ((if (eq? sign '+) + *) (value a x) (value b x)))
    ('x x)
    (number number)))

(define (main)
  (let loop ((form (parse '(* (* x (+ x 2)) (* x (* x x))))) (order 0))
    (when (< order 8)
      (format #t "~a ~a~%" order (value form 3/2))
      (loop (derive form) (1+ order)))))
