;; Compiles a small program, then runs it: symbolic derivatives, sorted lists and a table of
;; strings that turns over.
(use-modules (system base compile))

(define program
  '(lambda (rounds)
     (define (derive term)
       (cond ((not (pair? term)) (if (eq? term 'x) 1 0))
             ((eq? (car term) '+) (cons '+ (map derive (cdr term))))
             (else (list '+
                         (list '* (derive (cadr term)) (caddr term))
                         (list '* (cadr term) (derive (caddr term)))))))
     (define (value-at-one term)
       (cond ((pair? term) (apply (if (eq? (car term) '+) + *) (map value-at-one (cdr term))))
             ((eq? term 'x) 1)
             (else term)))
     (define (power n) (if (= n 1) 'x (list '* 'x (power (- n 1)))))
     (define table (make-hash-table))
     (do ((round 0 (+ round 1)))
         ((= round rounds) (hash-fold (lambda (key entry sum) (+ sum (vector-length entry))) 0 table))
       (unless (= (value-at-one (derive (derive (derive (power 14))))) (* 14 13 12))
         (error "wrong derivative"))
       (for-each (lambda (n)
                   (hash-set! table
                              (string-append "key " (number->string n))
                              (make-vector (+ 1 (modulo n 20)) (list round (* n 1.5)))))
                 (sort (map (lambda (i) (modulo (* (+ i (* round 1000)) 7919) 50000)) (iota 1000))
                       <)))))

(display ((compile program) 300))
(newline)
