// Samples curves, intersects them, and keeps some of the results in structures.
import graph;

struct Crossing { pair place; string name; }

Crossing[] crossings;
for (int order = 1; order <= 120; ++order) {
  path wave = graph(new real(real x) { return sin(order * x / 8); }, 0, 10, 300, operator ..);
  for (pair place : intersectionpoints(wave, (0, -0.5)--(10, 0.5))) {
    Crossing crossing;
    crossing.place = place;
    crossing.name = format("%d", order) + " at " + string(place.x, 4);
    crossings.push(crossing);
  }
}
write(crossings.length);
