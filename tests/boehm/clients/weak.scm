;; Weak tables, weak vectors, guardians and foreign finalizers. A stray word may keep a few objects,
;; so the output says only whether nearly all of them went.
(use-modules (srfi srfi-1) (ice-9 weak-vector) (system foreign-object) (oop goops))

(define size 3000)
(define (report name . values) (format #t "~a: ~a~%" name values))
(define (collect) (do ((round 0 (1+ round))) ((= round 4)) (make-list 20000 round) (gc)))
(define (about-half? count) (<= (/ size 2) count (* size 11/20)))
(define (entries table) (hash-fold (lambda (key value sum) (1+ sum)) 0 table))

(define kept (list->vector (map (lambda (n) (and (even? n) (list n))) (iota size))))
(define (object-for n) (or (vector-ref kept n) (list n)))

(define by-key (make-weak-key-hash-table))
(define by-value (make-weak-value-hash-table))
(define by-both (make-doubly-weak-hash-table))
(define slots (make-weak-vector size #f))
(define guardian (make-guardian))

(define (fill! n)
  (let ((object (object-for n)))
    (hashq-set! by-key object (number->string n))
    (hashv-set! by-value n object)
    (hashq-set! by-both object object)
    (weak-vector-set! slots n object)
    (guardian (vector n (make-string 10 #\g)))))
(for-each fill! (iota size))
(collect)

(report 'tables (map (compose about-half? entries) (list by-key by-value by-both)))
(report 'vector (about-half? (count (lambda (n) (weak-vector-ref slots n)) (iota size))))
(report 'kept (every (lambda (n)
                       (and (equal? (hashq-ref by-key (vector-ref kept n)) (number->string n))
                            (eq? (hashv-ref by-value n) (vector-ref kept n))))
                     (iota (/ size 2) 0 2)))

(define returned (unfold not identity (lambda (_) (guardian)) (guardian)))
(report 'guardian (> (length returned) (* size 9/10))
        (every (lambda (object) (equal? (vector-ref object 1) "gggggggggg")) returned))

(define released (make-vector size 0))
(define <handle>
  (make-foreign-object-type '<handle> '(number)
                            #:finalizer (lambda (handle)
                                          (vector-set! released (slot-ref handle 'number) 1))))
(for-each (lambda (n) (make <handle> #:number n)) (iota size))
(define (most-released?) (> (apply + (vector->list released)) (* size 9/10)))
(do ((tries 0 (1+ tries))) ((or (most-released?) (= tries 200))) (gc) (usleep 10000))
(report 'finalizers (most-released?))

(for-each (lambda (n) (string->symbol (format #f "symbol-~a" n))) (iota size))
(report 'symbols (eq? 'symbol-7 (string->symbol "symbol-7")))
