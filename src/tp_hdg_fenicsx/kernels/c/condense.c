/* The dense matrices of cells: tabulated by FFCx's kernels, cleaned of round-off, and condensed.
   Arrays are (cell, row, column). LAPACK reads them by columns, and so sees each transposed. */

typedef void kernel(double *A, const double *w, const double *c, const double *nodes, const int *facet,
                    const uint8_t *permutation, void *custom);

/* Adds up a form's cell integral and its integral over each facet.
   Where the rows or columns are traces, each facet has its own share of them. */
long tabulate(kernel *kernels[2], long cells, long rows, long columns, long trace_rows, long trace_columns, long nodes,
              long facets, long values, const double *x, const double *data, const uint8_t *permutations, double *A) {
  long height = trace_rows ? rows / facets : rows, width = trace_columns ? columns / facets : columns;
  double part[trace_columns ? height * width : 1];
  for (long c = 0; c < cells; c++, A += rows * columns, x += 3 * nodes) {
    memset(A, 0, sizeof(double) * rows * columns);
    if (kernels[0]) kernels[0](A, 0, data + c * facets * values, x, 0, 0, 0);
    for (int f = 0; kernels[1] && f < facets; f++) {
      double *target = A + (trace_rows ? f * height * columns : 0);
      memset(part, 0, sizeof part);
      kernels[1](trace_columns ? part : target, 0, data + (c * facets + f) * values, x, &f,
                 permutations + c * facets + f, 0);
      for (long i = 0; trace_columns && i < height; i++)
        memcpy(target + i * columns + f * width, part + i * width, sizeof(double) * width);
    }
  }
  return 0;
}

/* Zeroes what quadrature left of exact zeros, judged against the largest entry between the same two fields. */
long prune(long cells, long rows, long columns, const long *row_field, const long *column_field, double *A) {
  double limit[3][columns];
  for (long c = 0; c < cells; c++, A += rows * columns) {
    double largest[3][3] = {0};
    memset(limit, 0, sizeof limit);
    for (long i = 0; i < rows; i++) {
      double *restrict seen = limit[row_field[i]], *restrict row = A + i * columns;
      for (long j = 0; j < columns; j++) seen[j] = fabs(row[j]) > seen[j] ? fabs(row[j]) : seen[j];
    }
    for (int f = 0; f < 3; f++) {
      for (long j = 0; j < columns; j++)
        if (limit[f][j] > largest[f][column_field[j]]) largest[f][column_field[j]] = limit[f][j];
      for (long j = 0; j < columns; j++) limit[f][j] = 1e-13 * largest[f][column_field[j]];
    }
    for (long i = 0; i < rows; i++) {
      double *restrict least = limit[row_field[i]], *restrict row = A + i * columns;
      for (long j = 0; j < columns; j++) row[j] = fabs(row[j]) < least[j] ? 0 : row[j];
    }
  }
  return 0;
}

/* Marks the entries that any cell has. */
long mark(long cells, long size, const double *restrict A, char *restrict pattern) {
  for (long c = 0; c < cells; c++, A += size)
    for (long i = 0; i < size; i++) pattern[i] |= A[i] != 0;
  return 0;
}

/* Copies LAPACK's upper triangle into a full symmetric matrix, whose rows are `width` apart. */
static void unfold(long n, const double *from, long stride, double factor, double *to, long width) {
  for (long top = 0; top < n; top += 8)
    for (long j = top; j < n; j++)
      for (long i = top; i <= j && i < top + 8; i++) to[i * width + j] = to[j * width + i] = factor * from[j * stride + i];
}

/* At a cell's sizes, LAPACK's potrf, trsm and potri spend most of their time outside the fast products. These two
   halve the matrix until it is SMALL, and so do nearly all their work in trmm and syrk. */
enum { SMALL = 16 };

/* Replaces the upper triangle of A = UᵀU by U⁻¹. Returns 1 if A is not positive definite. */
static int invert_root(const lapack *la, int n, double *A, int stride) {
  if (n <= SMALL) {
    for (int j = 0; j < n; j++) {
      double *column = A + (long)j * stride, u[SMALL], pivot = column[j];
      for (int i = 0; i < j; i++) {
        u[i] = 0;
        for (int k = 0; k <= i; k++) u[i] += A[(long)i * stride + k] * column[k];
        pivot -= u[i] * u[i];
      }
      if (!(pivot > 0)) return 1;
      memset(column, 0, sizeof(double) * j);
      column[j] = 1 / sqrt(pivot);
      for (int i = 0; i < j; i++) accumulate(i + 1, -u[i] * column[j], A + (long)i * stride, column);
    }
    return 0;
  }
  int h = (n + 8) / 16 * 8, r = n - h;
  double one = 1, minus = -1, *B = A + (long)h * stride, *D = B + h;
  if (invert_root(la, h, A, stride)) return 1;
  la->trmm("L", "U", "T", "N", &h, &r, &one, A, &stride, B, &stride);
  la->syrk("U", "T", &r, &h, &minus, B, &stride, &one, D, &stride);
  if (invert_root(la, r, D, stride)) return 1;
  la->trmm("L", "U", "N", "N", &h, &r, &minus, A, &stride, B, &stride);
  la->trmm("R", "U", "N", "N", &h, &r, &one, D, &stride, B, &stride);
  return 0;
}

/* Replaces an upper triangle U by that of U Uᵀ. */
static void square(const lapack *la, int n, double *A, int stride) {
  if (n <= SMALL) {
    for (int j = 0; j < n; j++) {
      double *column = A + (long)j * stride, diagonal = column[j];
      for (int i = 0; i <= j; i++) column[i] *= diagonal;
      for (int k = j + 1; k < n; k++) accumulate(j + 1, A[(long)k * stride + j], A + (long)k * stride, column);
    }
    return;
  }
  int h = (n + 8) / 16 * 8, r = n - h;
  double one = 1, *B = A + (long)h * stride, *D = B + h;
  square(la, h, A, stride);
  la->syrk("U", "N", &h, &r, &one, B, &stride, &one, A, &stride);
  la->trmm("R", "U", "T", "N", &h, &r, &one, D, &stride, B, &stride);
  square(la, r, D, stride);
}

/* Inverts symmetric matrices in place. Returns 0, or 1 + the first that is not positive definite. */
long invert(const lapack *la, long cells, long size, double *A) {
  for (long c = 0; c < cells; c++, A += size * size) {
    if (invert_root(la, size, A, size)) return 1 + c;
    square(la, size, A, size);
    unfold(size, A, size, 1, A, size);
  }
  return 0;
}

/* For the shift s, and with E = s stored⁻¹, eliminating S from a cell leaves

       [ A  C ]   [ kinetic/s + drag + penalty_VV   penalty_VT ]   [ b_VS ]
       [ Cᵀ D ] = [ penalty_TV                      penalty_TT ] + [ b_TS ] E [ b_SV  b_ST ].

   From its lower triangle, this gives A⁻¹ and the Schur complement D − Cᵀ A⁻¹ C, or fails with a value that is not 0. */
static int eliminate(const lapack *la, int v, int t, double *A, double *inverse, double *schur) {
  int n = v + t;
  double one = 1, minus = -1, *C = A + (long)v * n, *D = C + v;
  if (invert_root(la, v, A, n)) return 1;
  la->trmm("L", "U", "T", "N", &v, &t, &one, A, &n, C, &n);
  la->syrk("U", "T", &t, &v, &minus, C, &n, &one, D, &n);
  square(la, v, A, n);
  unfold(v, A, n, 1, inverse, v);
  unfold(t, D, n, 1, schur, t);
  return 0;
}

/* Where the diagonal block of a symmetric matrix that starts at `first` ends: nothing in it couples to what follows. */
static long block_end(long size, const double *A, long first) {
  long end = first + 1;
  for (long i = first; i < end; i++)
    for (long j = size - 1; j >= end; j--)
      if (A[i * size + j]) end = j + 1;
  return end;
}

/* Adds B E Bᵀ to the lower triangle of A, where B is b_VS over b_TS, and replaces `stored` by E if it is `wanted`.
   It goes through the fields that `stored` does not couple one at a time, with only the rows of B that they reach. */
static int add_stiffness(const lapack *la, int v, int s, int t, double shift, double *stored, int wanted,
                         const double *b_VS, const double *b_TS, double *A, double *work) {
  int n = v + t, reached[n];
  double one = 1, zero = 0, *B = work, *sum = work + (long)n * s;
  for (long first = 0, end; first < s; first = end) {
    for (end = first; end < s && end < first + SMALL;) end = block_end(s, stored, end);
    int size = end - first, count = 0;
    for (int i = 0; i < n; i++) {
      const double *row = (i < v ? b_VS + (long)i * s : b_TS + (long)(i - v) * s) + first;
      int j = 0;
      while (j < size && !row[j]) j++;
      if (j < size) memcpy(B + (long)count * size, row, sizeof(double) * size), reached[count++] = i;
    }
    double *U = stored + first * s + first;
    if (invert_root(la, size, U, s)) return 1;
    if (count) {
      la->trmm("L", "U", "T", "N", &size, &count, &one, U, &s, B, &size);
      la->syrk("U", "T", &count, &size, &shift, B, &size, count == n ? &one : &zero, count == n ? A : sum, &count);
    }
    for (long j = 0; count < n && j < count; j++)
      for (long i = 0; i <= j; i++) A[(long)reached[j] * n + reached[i]] += sum[j * count + i];
    if (wanted) square(la, size, U, s), unfold(size, U, s, shift, U, s);
  }
  return 0;
}

/* From dense blocks: replaces `VV`, which is kinetic/s + drag + penalty_VV, by A⁻¹, and gives the Schur complement.
   `stored` is spoilt, or replaced by E if that is `wanted`.
   Returns 0, or 1 + the first cell that is not positive definite, or −1 if memory ran out. */
long condense(const lapack *la, long cells, long v, long s, long t, double shift, double *VV, double *stored,
              long wanted, const double *b_VS, const double *b_TS, const double *penalty_TV, const double *penalty_TT,
              double *schur) {
  long n = v + t, c, failed = 0;
  double *A = malloc(sizeof(double) * (2 * n * n + n * s));
  if (!A) return -1;
  for (c = 0; c < cells && !failed; c++, VV += v * v, stored += s * s, b_VS += v * s, b_TS += t * s) {
    for (long j = 0; j < v; j++) memcpy(A + j * n, VV + j * v, sizeof(double) * (j + 1));
    for (long j = 0; j < t; j++) {
      memcpy(A + (v + j) * n, penalty_TV + (c * t + j) * v, sizeof(double) * v);
      memcpy(A + (v + j) * n + v, penalty_TT + (c * t + j) * t, sizeof(double) * t);
    }
    failed = add_stiffness(la, v, s, t, shift, stored, wanted, b_VS, b_TS, A, A + n * n) ||
             eliminate(la, v, t, A, VV, schur + c * t * t);
  }
  free(A);
  return failed ? c : 0;
}

/* G ⊗ P, from a row and a column on. G is (cell, m, n), and P is (p, q). */
typedef struct {
  long row, column, m, n, p, q;
  const double *G, *P;
} kronecker_product;

/* The same without E, where the matrix that is left when S is eliminated comes as a sum of products. */
long condense_products(const lapack *la, long cells, long v, long t, long count, const kronecker_product *products,
                       double *inverse, double *schur) {
  long n = v + t, c, failed = 0;
  double *A = malloc(sizeof(double) * n * n);
  if (!A) return -1;
  for (c = 0; c < cells && !failed; c++) {
    memset(A, 0, sizeof(double) * n * n);
    for (const kronecker_product *k = products; k < products + count; k++)
      for (long i = 0; i < k->m * k->n; i++) {
        long row = k->row + i / k->n * k->p, column = k->column + i % k->n * k->q;
        double g = k->G[c * k->m * k->n + i];
        for (long j = 0; g && row >= column && j < k->p; j++)
          accumulate(k->q, g, k->P + j * k->q, A + (row + j) * n + column);
      }
    failed = eliminate(la, v, t, A, inverse + c * v * v, schur + c * t * t);
  }
  free(A);
  return failed ? c : 0;
}
