;;; Conses, bignums, tables, classes, threads, weak pointers and finalizers.
(defun tree (depth) (if (zerop depth) (* 1.5d0 1) (cons (tree (1- depth)) (tree (1- depth)))))
(defun weigh (node) (if (consp node) (+ (weigh (car node)) (weigh (cdr node))) node))
(defclass account () ((balance :initarg :balance :accessor balance)))

(defun work (seed)
  (let ((table (make-hash-table :test #'equal)))
    (dotimes (n 1500)
      (setf (gethash (format nil "~r" (* n seed)) table)
            (make-instance 'account :balance (expt 7 (mod n 200)))))
    (list (weigh (tree 13))
          (mod (loop for account being the hash-values of table sum (balance account)) 1000003)
          (handler-case (error "seed ~a" seed) (error (condition) (princ-to-string condition))))))

(print (work 1))
(print (mapcar #'mp:process-join
               (loop for seed from 2 to 4
                     collect (let ((seed seed)) (mp:process-run-function "worker" (lambda () (work seed)))))))

(defvar *finalized* 0)
(defun note-death (object) (declare (ignore object)) (incf *finalized*))
(defvar *kept* (loop for n below 500 collect (list n)))
(defvar *strong* (mapcar #'ext:make-weak-pointer *kept*))
(defvar *weak*
  (loop for n below 500
        collect (let ((object (make-array 3)))
                  (ext:set-finalizer object #'note-death)
                  (ext:make-weak-pointer object))))
(dotimes (round 4) (tree 10) (ext:gc t))
(print (list (equal *kept* (mapcar #'ext:weak-pointer-value *strong*))
             (< (count-if #'ext:weak-pointer-value *weak*) 50)
             (> *finalized* 450)))
(terpri)
(ext:quit 0)
