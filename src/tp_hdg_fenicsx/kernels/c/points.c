/* Blocks as sums over quadrature points: see points.py. G is (cell, point, m, a, n, b), for m and n components with
   a and b derivatives, of which the first is the value. */

/* Has FFCx's kernel find G at each point. It makes `made_a` and `made_b` derivatives, of which the first are kept. */
long sample(kernel *at_point, long facet, long cells, long points, long m, long a, long n, long b, long made_a,
            long made_b, long vertices, long nodes, long dim, const double *tangents, const long *turns,
            const double *x, long values, long by_point, const double *data, double *G) {
  double A[m * made_a * n * made_b], straight[3 * vertices];
  for (long c = 0; c < cells; c++, x += nodes * dim, data += values * !by_point)
    for (long point = 0; point < points; point++, data += values * by_point) {
      const double *weights = tangents + (turns[c] * points + point) * vertices * nodes;
      memset(straight, 0, sizeof straight);
      for (long vertex = 0; vertex < vertices; vertex++)
        for (long node = 0; node < nodes; node++)
          for (long i = 0; i < dim; i++) straight[3 * vertex + i] += weights[vertex * nodes + node] * x[node * dim + i];
      memset(A, 0, sizeof A);
      at_point(A, 0, data, straight, &(int){facet}, (uint8_t[2]){0}, 0);
      if (a == made_a && b == made_b) G = (double *)memcpy(G, A, sizeof A) + m * a * n * b;
      else
        for (long i = 0; i < m; i++)
          for (long j = 0; j < n; j++) *G++ = A[(i * made_a * n + j) * made_b];
    }
  return 0;
}

/* Adds factor Σ leftᵀ G right to each cell's matrix, for p and q polynomials. Returns −1 if memory ran out. */
long expand(const lapack *la, long cells, long points, long m, long a, long n, long b, long p, long q, double factor,
            const double *G, const long *turns, const double *left, const double *right, long rows, long columns,
            double *A) {
  long size = m * a * n * b;
  double one = 1, *W = malloc(sizeof(double) * points * q), present[size];
  if (!W) return -1;
  for (long c = 0; c < cells; c++, G += points * size, A += rows * columns) {
    memset(present, 0, sizeof present);
    for (long point = 0; point < points; point++)
      for (long k = 0; k < size; k++) present[k] += fabs(G[point * size + k]);
    for (long row = 0; row < m * a; row++)
      for (long j = 0; j < n; j++) {
        int terms = 0;
        for (long d = 0, k = (row * n + j) * b; d < b; d++, k++) {
          if (!present[k]) continue;
          if (!terms++) memset(W, 0, sizeof(double) * points * q);
          for (long point = 0; point < points; point++)
            accumulate(q, G[point * size + k], right + ((turns[c] * b + d) * points + point) * q, W + point * q);
        }
        if (terms)
          la->gemm("N", "T", &(int){q}, &(int){p}, &(int){points}, &factor, W, &(int){q},
                   (double *)left + (turns[c] * a + row % a) * points * p, &(int){p}, &one,
                   A + row / a * p * columns + j * q, &(int){columns});
      }
  }
  free(W);
  return 0;
}

typedef struct {
  long components, axes, points, polynomials; /* the last two along one axis */
  const double *to, *from;                    /* the polynomials at the points, and its transpose */
} grid;

/* For x (rest, columns) gives y (rows, rest) = A xᵀ, for n of the rest at once. */
INLINE void turn_some(int n, long rows, long columns, long rest, const double *A, const lanes *restrict x,
                      lanes *restrict y) {
  for (long i = 0; i < rows; i++) {
    lanes sum[8] = {0};
    for (long j = 0; j < columns; j++) UNROLLED(k, n) sum[k] += A[i * columns + j] * x[k * columns + j];
    UNROLLED(k, n) y[i * rest + k] = sum[k];
  }
}

/* Applies A along each axis of one component. Each pass takes the last axis, and puts it first. */
static void along_axes(long axes, long rows, long columns, const double *A, const lanes *x, lanes *y) {
  long most = rows > columns ? rows : columns, rest = axes == 2 ? columns : columns * columns;
  lanes between[axes - 1][axes == 2 ? most * most : most * most * most] __attribute__((aligned(64)));
  for (long axis = 0; axis < axes; x = between[axis++], rest = rest / columns * rows) {
    lanes *to = axis + 1 < axes ? between[axis] : y;
    long k = 0;
#define TURN(n) \
  for (; k + n <= rest; k += n) turn_some(n, rows, columns, rest, A, x + k * columns, to + k)
    TURN(8); TURN(6); TURN(5); TURN(4); TURN(3); TURN(2); TURN(1);
  }
}

/* y += a M x, for the mass matrices of unlike cells. The rows of the tile's matrix are G's, by (component, point). */
static void at_points(const tile *A, const grid *g, const lanes *x, lanes *y, double a) {
  long points = g->points * g->points, size = g->polynomials * g->polynomials;
  if (g->axes == 3) points *= g->points, size *= g->polynomials;
  lanes before[g->components * points] __attribute__((aligned(64))), after[points] __attribute__((aligned(64))),
      image[size] __attribute__((aligned(64)));
  const lanes *values = A->values;
  const int *starts = A->starts;
  for (long c = 0; c < g->components; c++)
    along_axes(g->axes, g->points, g->polynomials, g->to, x + c * size, before + c * points);
  for (long c = 0; c < g->components; c++, starts += points, y += size) {
    if (starts[0] == starts[points]) continue;
    for (long point = 0; point < points; point++) {
      lanes sum = {0};
      for (int k = starts[point]; k < starts[point + 1]; k++) sum += values[k] * before[A->columns[k] * points + point];
      after[point] = a * sum;
    }
    along_axes(g->axes, g->polynomials, g->points, g->from, after, image);
    for (long i = 0; i < size; i++) y[i] += image[i];
  }
}
