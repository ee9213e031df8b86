/* Products with a sum of Kronecker products G ⊗ leftᵀ right, for a tile of straight simplices: see tensors.py. */

typedef struct {
  const int *starts, *columns; /* compressed rows; absent from an identity */
  const double *values;
} sparse;
typedef struct {
  long start, components, polynomials;
  sparse to, from; /* left or right, and its transpose */
} side;
typedef struct {
  long middle; /* the rows of left and right */
  side rows, columns;
} term;
typedef struct basis {
  const grid *grid; /* in place of terms: see points.c */
  long count;
  term terms[];
} basis;

/* y += A x for n components at once. With n a constant, their sums stay in registers. */
static inline __attribute__((always_inline)) void map_some(int n, const sparse *A, long rows, const lanes *restrict x,
                                                           long x_stride, lanes *restrict y, long y_stride) {
  for (long i = 0; i < rows; i++) {
    lanes sum[6];
#pragma GCC unroll 6
    for (int c = 0; c < n; c++) sum[c] = y[c * y_stride + i];
    for (int k = A->starts[i], end = A->starts[i + 1]; k < end; k++)
#pragma GCC unroll 6
      for (int c = 0; c < n; c++) sum[c] += A->values[k] * x[c * x_stride + A->columns[k]];
#pragma GCC unroll 6
    for (int c = 0; c < n; c++) y[c * y_stride + i] = sum[c];
  }
}

static void map(const sparse *A, long components, long rows, long columns, const lanes *x, lanes *y) {
#define SOME(n) \
  for (; components >= n; components -= n, x += n * columns, y += n * rows) map_some(n, A, rows, x, columns, y, rows)
  SOME(6); SOME(5); SOME(4); SOME(3); SOME(2); SOME(1);
}

/* y += a Σ (G ⊗ leftᵀ right) x, or its transpose. The rows of the tile's matrix are those of each G in turn. */
static void kronecker(const tile *A, long transposed, const lanes *x, lanes *y, double a) {
  if (A->basis->grid) {
    at_points(A, A->basis->grid, x, y, a);
    return;
  }
  const int *starts = A->starts;
  for (const term *t = A->basis->terms; t < A->basis->terms + A->basis->count; starts += t->rows.components, t++) {
    if (starts[0] == starts[t->rows.components] || !t->middle) continue;
    const side *in = transposed ? &t->rows : &t->columns, *out = transposed ? &t->columns : &t->rows;
    long m = t->middle, from_stride = in->to.starts ? m : in->polynomials, to_stride = out->to.starts ? m : out->polynomials;
    lanes before[in->components * m] __attribute__((aligned(64))), after[out->components * m] __attribute__((aligned(64)));
    const lanes *from = in->to.starts ? memset(before, 0, sizeof before) : x + in->start;
    lanes *to = out->to.starts ? memset(after, 0, sizeof after) : y + out->start;

    if (in->to.starts) map(&in->to, in->components, m, in->polynomials, x + in->start, before);
    for (int row = 0; row < t->rows.components; row++)
      for (int k = starts[row]; k < starts[row + 1]; k++) {
        lanes g = {0};
        if (A->shared) g += a * ((const double *)A->values)[k];
        else g = a * ((const lanes *)A->values)[k];
        const lanes *source = from + (transposed ? row : A->columns[k]) * from_stride;
        lanes *target = to + (transposed ? A->columns[k] : row) * to_stride;
        for (long i = 0; i < m; i++) target[i] += g * source[i];
      }
    if (out->to.starts) map(&out->from, out->components, out->polynomials, m, after, y + out->start);
  }
}
