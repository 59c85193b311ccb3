;;; Input for the Stalin compiler, which analyses the whole program with its library.
(define (safe? column placed distance)
 (or (null? placed)
     (and (not (= (car placed) column))
          (not (= (abs (- (car placed) column)) distance))
          (safe? column (cdr placed) (+ distance 1)))))

(define (count-boards size placed)
 (if (= (length placed) size)
     1
     (do ((column 0 (+ column 1))
          (count 0 (if (safe? column placed 1)
                       (+ count (count-boards size (cons column placed)))
                       count)))
       ((= column size) count))))

(display (count-boards 8 '()))
