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

/* Copies LAPACK's upper triangle into a full symmetric matrix. */
static void unfold(long n, const double *from, long stride, double factor, double *to) {
  for (long j = 0; j < n; j++)
    for (long i = 0; i <= j; i++) to[i * n + j] = to[j * n + i] = factor * from[j * stride + i];
}

/* Inverts symmetric matrices in place. Returns 0, or 1 + the first that is not positive definite. */
long invert(const lapack *la, long cells, long size, double *A) {
  int n = size, failed;
  for (long c = 0; c < cells; c++, A += n * n) {
    la->potrf("U", &n, A, &n, &failed);
    if (failed) return 1 + c;
    la->potri("U", &n, A, &n, &failed);
    unfold(n, A, n, 1, A);
  }
  return 0;
}

/* For the shift s, and with E = s stored⁻¹, eliminating S from a cell leaves

       [ A  C ]   [ kinetic/s + drag + penalty_VV   penalty_VT ]   [ b_VS ]
       [ Cᵀ D ] = [ penalty_TV                      penalty_TT ] + [ b_TS ] E [ b_SV  b_ST ].

   From its lower triangle, this gives A⁻¹ and the Schur complement D − Cᵀ A⁻¹ C, or fails with a value that is not 0. */
static int eliminate(const lapack *la, int v, int t, double *A, double *inverse, double *schur) {
  int n = v + t, failed;
  double one = 1, minus = -1, *C = A + (long)v * n, *D = C + v;
  la->potrf("U", &v, A, &n, &failed);
  if (failed) return failed;
  la->trsm("L", "U", "T", "N", &v, &t, &one, A, &n, C, &n);
  la->syrk("U", "T", &t, &v, &minus, C, &n, &one, D, &n);
  la->potri("U", &v, A, &n, &failed);
  unfold(v, A, n, 1, inverse);
  unfold(t, D, n, 1, schur);
  return 0;
}

/* Gives each cell's E, A⁻¹ and Schur complement, from dense blocks.
   Returns 0, or 1 + the first cell that is not positive definite, or −1 if memory ran out. */
long condense(const lapack *la, long cells, long v, long s, long t, double shift, const double *kinetic,
              const double *drag, const double *stored, const double *b_VS, const double *b_TS,
              const double *penalty_VV, const double *penalty_TV, const double *penalty_TT, double *E, double *inverse,
              double *schur) {
  int ns = s, n = v + t, failed = 0;
  double one = 1, *A = malloc(sizeof(double) * ((long)n * n + n * s + s * s));
  if (!A) return -1;
  double *C = A + v * n, *D = C + v, *B = A + (long)n * n, *U = B + n * s;
  long c;
  for (c = 0; c < cells && !failed; c++) {
    for (long j = 0; j < v; j++)
      for (long i = 0, at = (c * v + j) * v; i <= j; i++)
        A[j * n + i] = kinetic[at + i] / shift + drag[at + i] + penalty_VV[at + i];
    for (long j = 0; j < t; j++) {
      memcpy(C + j * n, penalty_TV + (c * t + j) * v, sizeof(double) * v);
      memcpy(D + j * n, penalty_TT + (c * t + j) * t, sizeof(double) * t);
    }
    memcpy(B, b_VS + c * v * s, sizeof(double) * v * s);
    memcpy(B + v * s, b_TS + c * t * s, sizeof(double) * t * s);
    memcpy(U, stored + c * s * s, sizeof(double) * s * s);

    la->potrf("U", &ns, U, &ns, &failed);
    if (failed) continue;
    la->trsm("L", "U", "T", "N", &ns, &n, &one, U, &ns, B, &ns);
    la->syrk("U", "T", &n, &ns, &shift, B, &ns, &one, A, &n);
    la->potri("U", &ns, U, &ns, &failed);
    unfold(s, U, s, shift, E + c * s * s);
    failed = eliminate(la, v, t, A, inverse + c * v * v, schur + c * t * t);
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
