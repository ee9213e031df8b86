/* Condensation of a rank's inner facets, which is a Cholesky factorisation by blocks.
   Facets are numbered in the order of their elimination. Each has a column of blocks, from the diagonal down,
   stored as one matrix by columns. */

typedef struct {
  long size;          /* of a block */
  long *first, *last; /* column f has the blocks from first[f] up to last[f] - 1 */
  long *rows;         /* the facet of each block, ascending in a column */
  double *values;
  const double *sizes; /* the square roots of the matrix's diagonal */
} factor;

static long height(const factor *L, long f) { return (L->last[f] - L->first[f]) * L->size; }
static double *column(const factor *L, long f) { return L->values + L->first[f] * L->size * L->size; }

/* Adds the first `width` block columns of a symmetric matrix on some facets. It reads no block above L's diagonal. */
static void deposit(const factor *L, long count, long width, const long *facets, const double *A, long stride) {
  long b = L->size;
  for (long j = 0; j < width; j++) {
    if (facets[j] < 0) continue;
    const long *rows = L->rows + L->first[facets[j]];
    long h = height(L, facets[j]);
    for (long i = 0, at = 0; i < count; i++) {
      if (facets[i] < facets[j]) continue;
      if (rows[at] > facets[i]) at = 0;
      while (rows[at] < facets[i]) at++;
      double *restrict to = column(L, facets[j]) + at * b;
      const double *restrict from = A + (j * stride + i) * b;
      for (long k = 0; k < b; k++)
        for (long l = 0; l < b; l++) to[k * h + l] += from[k * stride + l];
    }
  }
}

long add_cells(const factor *L, long cells, long count, const long *facets, const long *which, const double *schur) {
  long t = count * L->size;
  for (long c = 0; c < cells; c++) deposit(L, count, count, facets + c * count, schur + which[c] * t * t, t);
  return 0;
}

/* Makes the rows and columns of prescribed unknowns those of the identity, in the first `count` columns. */
long prescribe(const factor *L, long count, const char *fixed) {
  long b = L->size;
  for (long f = 0; f < count; f++)
    for (long j = 0, h = height(L, f); j < b; j++)
      for (long i = 0; i < h; i++)
        if (fixed[f * b + j] || fixed[L->rows[L->first[f] + i / b] * b + i % b])
          column(L, f)[j * h + i] = i == j;
  return 0;
}

/* Whether a block of Cholesky's factor, in the rows of a facet, adds less to the matrix than rounding does. */
static int negligible(const factor *L, long facet, const double *block, long stride) {
  for (long j = 0, b = L->size; j < b; j++)
    for (long i = 0; i < b; i++)
      if (fabs(block[j * stride + i]) > DBL_EPSILON * L->sizes[facet * b + i]) return 0;
  return 1;
}

/* Stores D⁻¹ and −R D⁻¹ as column f, where D is the diagonal block of a column of Cholesky's factor and R the rest.
   Within a step far facets hardly interact. Their blocks are left out, and the columns move up to close the gaps. */
static void store(const lapack *la, const factor *L, long f, double *D, int stride) {
  int b = L->size, h = 0, failed;
  long start = f ? L->last[f - 1] : 0, end = start;
  for (long at = L->first[f], i = 0; at < L->last[f]; at++, i += b) {
    if (i && negligible(L, L->rows[at], D + i, stride)) continue;
    for (long j = 0; h < i && j < b; j++) memcpy(D + j * stride + h, D + j * stride + i, sizeof(double) * b);
    L->rows[end++] = L->rows[at], h += b;
  }
  L->first[f] = start, L->last[f] = end;
  la->trtri("L", "N", &b, D, &stride, &failed);
  la->trmm("R", "L", "N", "N", &(int){h - b}, &b, &(double){-1}, D, &stride, D + b, &stride);
  for (long j = 0; j < b; j++) {
    memset(D + j * stride, 0, sizeof(double) * j);
    memcpy(column(L, f) + j * h, D + j * stride, sizeof(double) * h);
  }
}

/* Eliminates the facets from f to `end`, which two patches share, and passes the result on to the rim of their union. */
static int merge(const lapack *la, const factor *L, long f, long end, double *panel, double *update, long strip) {
  int b = L->size, h = height(L, f), w = (end - f) * b, failed;
  double one = 1, zero = 0, minus = -1;
  for (long j = 0; j < w; j++) {
    long top = j / b * b;
    memcpy(panel + j * h + top, column(L, f + j / b) + (j - top) * (h - top), sizeof(double) * (h - top));
  }
  la->potrf("L", &w, panel, &h, &failed);
  if (failed) return failed;
  la->trsm("R", "L", "T", "N", &(int){h - w}, &w, &one, panel, &h, panel + w, &h);
  /* Products of such entries would be subnormal, and slow. */
  for (long i = 0; i < (long)h * w; i++) panel[i] = fabs(panel[i]) < 1e-140 ? 0 : panel[i];

  for (long top = w; top < h; top += strip) {
    int rows = h - top, columns = rows < strip ? rows : strip;
    double *P = panel + top;
    la->syrk("L", "N", &columns, &w, &minus, P, &h, &zero, update, &rows);
    la->gemm("N", "T", &(int){rows - columns}, &columns, &w, &minus, P + columns, &h, P, &h, &zero, update + columns,
             &rows);
    deposit(L, rows / b, columns / b, L->rows + L->first[f] + top / b, update, rows);
  }

  for (long top = 0; top < w; top += b) store(la, L, f++, panel + top * h + top, h);
  return 0;
}

/* Makes `count` merges; merge m eliminates the facets from starts[m] to starts[m + 1].
   Returns 0, or 1 + the first facet that is not positive definite. */
long factorise(const lapack *la, const factor *L, long count, const long *starts, double *panel, double *update,
               long strip) {
  for (long m = 0; m < count; m++) {
    int failed = merge(la, L, starts[m], starts[m + 1], panel, update, strip);
    if (failed) return 1 + starts[m] + (failed - 1) / L->size;
  }
  return 0;
}

/* The two sweeps of a solve read columns in whole vectors. So the values, and `work`, which is as long as the longest
   column, have one to spare at the end. */

/* Moves the loads x on the first `count` facets onto the others. */
long reduce(const factor *L, long count, double *x, double *work) {
  long b = L->size;
  for (long f = 0; f < count; f++) {
    long h = height(L, f);
    memset(work, 0, sizeof(double) * (h + LANES));
    for (long j = 0; j < b; j++) {
      const double *entries = column(L, f) + j * h, load = x[f * b + j];
      for (long i = 0; i < h; i += LANES) {
        __builtin_prefetch(entries + i + AHEAD);
        *(lanes *)(work + i) += *(const lanes *)(entries + i) * load;
      }
      x[f * b + j] = 0;
    }
    for (long row = L->first[f], i = 0; row < L->last[f]; row++, i += b)
      for (long k = 0; k < b; k++) x[L->rows[row] * b + k] += work[i + k];
  }
  return 0;
}

/* Turns what `reduce` left on the first `count` facets into their traces, given those of the others. */
long recover(const factor *L, long count, double *x, double *work) {
  long b = L->size;
  for (long f = count - 1; f >= 0; f--) {
    long h = height(L, f);
    for (long row = L->first[f], i = 0; row < L->last[f]; row++, i += b)
      memcpy(work + i, x + L->rows[row] * b, sizeof(double) * b);
    memset(work + h, 0, sizeof(lanes));
    for (long j = b - 1; j >= 0; j--) {
      const double *entries = column(L, f) + j * h;
      lanes sum = {0};
      for (long i = (h - 1) / LANES * LANES; i >= 0; i -= LANES) {
        __builtin_prefetch(entries + i - AHEAD);
        sum += *(const lanes *)(entries + i) * *(lanes *)(work + i);
      }
      x[f * b + j] = total(sum);
    }
  }
  return 0;
}

/* The same sweeps for several vectors, which lie side by side in w registers. A column is read from memory once, and
   from the cache for the further registers. Each value meets up to 2 of them at a time, in sums that stay in registers. */

/* x += A y, for m rows of a column of b blocks' width. */
INLINE void reduce_rows(int m, int n, long b, long h, long w, const double *A, const lanes *y, lanes *x) {
  lanes sum[6][2];
  UNROLLED(i, m) UNROLLED(k, n) sum[i][k] = x[i * w + k];
  for (long j = 0; j < b; j++)
    UNROLLED(i, m) UNROLLED(k, n) sum[i][k] += A[j * h + i] * y[j * w + k];
  UNROLLED(i, m) UNROLLED(k, n) x[i * w + k] = sum[i][k];
}

/* y = Aᵀ x, for m columns of a facet's column of blocks. */
INLINE void recover_columns(int m, int n, const factor *L, long f, long w, const double *A, const lanes *x, lanes *y) {
  long b = L->size, h = height(L, f);
  lanes sum[6][2];
  UNROLLED(j, m) UNROLLED(k, n) sum[j][k] = (lanes){0};
  for (long row = L->first[f]; row < L->last[f]; row++) {
    const lanes *from = x + L->rows[row] * b * w;
    for (long i = 0; i < b; i++, A++)
      UNROLLED(j, m) UNROLLED(k, n) sum[j][k] += A[j * h] * from[i * w + k];
  }
  UNROLLED(j, m) UNROLLED(k, n) y[j * w + k] = sum[j][k];
}

/* Covers the b rows or columns by runs of m, from `at`, and the w registers by runs of n, from `k`. */
#define IN_RUNS(work)                                      \
  for (long k = 0; k < w; k += 2) {                        \
    long at = 0;                                           \
    if (k + 1 < w) { RUNS(2, work) } else { RUNS(1, work) } \
  }
#define RUNS(n, work) RUN(6, n, work) RUN(4, n, work) RUN(3, n, work) RUN(2, n, work) RUN(1, n, work)
#define RUN(m, n, work) for (; at + m <= b; at += m) work(m, n);

static void fetch_column(const factor *L, long f, long from, long to) {
  for (long at = from; at < to; at += 8) __builtin_prefetch(column(L, f) + at, 0, 2);
}

long reduce_many(const factor *L, long count, long w, lanes *x) {
  long b = L->size;
  lanes load[b * w];
  for (long f = 0; f < count; f++) {
    long h = height(L, f);
    memcpy(load, x + f * b * w, sizeof load);
    memset(x + f * b * w, 0, sizeof load);
    for (long row = L->first[f], i = 0; row < L->last[f]; row++, i += b) {
      if (f + 1 < count) fetch_column(L, f + 1, i * b, (i + b) * b);
#define WORK(m, n) reduce_rows(m, n, b, h, w, column(L, f) + i + at, load + k, x + (L->rows[row] * b + at) * w + k)
      IN_RUNS(WORK)
#undef WORK
    }
  }
  return 0;
}

long recover_many(const factor *L, long count, long w, lanes *x) {
  long b = L->size;
  lanes traces[b * w];
  for (long f = count - 1; f >= 0; f--) {
#define WORK(m, n) recover_columns(m, n, L, f, w, column(L, f) + at * height(L, f), x + k, traces + at * w + k)
    IN_RUNS(WORK)
#undef WORK
    memcpy(x + f * b * w, traces, sizeof traces);
  }
  return 0;
}
