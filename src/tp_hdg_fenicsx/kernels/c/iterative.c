/* Between the traces û, in each facet's polynomials, and continuous velocities at nodes: see solvers/iterative.py. */

typedef struct {
  long facets, size; /* a facet has `size` unknowns, and û comes first */
  long axes, count;  /* of its nodes, and of its polynomials */
  const int *nodes;
  const double *unscale;    /* for each unknown of û */
  const double *to, *from;  /* from polynomials to nodes, and its transpose; rows are padded to whole vectors */
} continuous;

/* y = x A, for a square A with padded rows. */
static inline void by_rows(long n, const double *x, const double *A, lanes *y) {
  for (long i = 0, width = (n + LANES - 1) / LANES; i < width; i++) {
    lanes sum = {0};
    for (long j = 0; j < n; j++) sum += x[j] * ((const lanes *)A)[j * width + i];
    y[i] = sum;
  }
}

/* Adds the residual's loads on the nodes to `nodal`, which is (node, axis). */
long to_nodes(const continuous *c, const double *residual, double *nodal) {
  long n = c->count, axes = c->axes;
  double x[n], y[n + LANES];
  for (long f = 0; f < c->facets; f++)
    for (long axis = 0; axis < axes; axis++) {
      const double *unscale = c->unscale + (f * axes + axis) * n, *from = residual + f * c->size + axis * n;
      for (long j = 0; j < n; j++) x[j] = from[j] * unscale[j];
      by_rows(n, x, c->to, (lanes *)y);
      for (long j = 0; j < n; j++) nodal[c->nodes[f * n + j] * axes + axis] += y[j];
    }
  return 0;
}

/* Adds the traces of `nodal` to the result. */
long from_nodes(const continuous *c, const double *nodal, double *result) {
  long n = c->count, axes = c->axes;
  double x[n], y[n + LANES];
  for (long f = 0; f < c->facets; f++)
    for (long axis = 0; axis < axes; axis++) {
      const double *unscale = c->unscale + (f * axes + axis) * n;
      double *to = result + f * c->size + axis * n;
      for (long j = 0; j < n; j++) x[j] = nodal[c->nodes[f * n + j] * axes + axis];
      by_rows(n, x, c->from, (lanes *)y);
      for (long j = 0; j < n; j++) to[j] += y[j] * unscale[j];
    }
  return 0;
}
