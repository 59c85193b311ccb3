-- Computes Groebner bases and resolutions, and tallies lists in the interpreter.
R = ZZ/32003[a..f];
cyclic = ideal apply(1..5, size -> sum(6, i -> product(size, j -> R_((i + j) % 6))));
print numColumns gens gb cyclic;
print betti res (ideal vars R)^2;
print(#tally apply(partitions 30, parts -> #parts));
