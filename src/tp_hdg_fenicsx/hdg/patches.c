/* Condensation of a rank's inner facets, which is a Cholesky factorisation by blocks.
   Facets are numbered in the order of their elimination. Each has a column of blocks, from the diagonal down,
   stored as one matrix by columns. */

typedef struct {
  long size;                /* of a block */
  const long *first, *last; /* the facets of column f are rows[first[f]] up to rows[last[f] - 1], ascending */
  const long *rows, *offsets;
  double *values;
} factor;

static long height(const factor *L, long f) { return (L->last[f] - L->first[f]) * L->size; }

/* Adds the first `width` block columns of a symmetric matrix on some facets. It reads no block above L's diagonal. */
static void deposit(const factor *L, long count, long width, const long *facets, const double *A, long stride) {
  long b = L->size;
  for (long j = 0; j < width; j++) {
    const long *rows = L->rows + L->first[facets[j]];
    long h = height(L, facets[j]);
    for (long i = 0, at = 0; i < count; i++) {
      if (facets[i] < facets[j]) continue;
      if (rows[at] > facets[i]) at = 0;
      while (rows[at] < facets[i]) at++;
      double *restrict to = L->values + L->offsets[facets[j]] + at * b;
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
          L->values[L->offsets[f] + j * h + i] = i == j;
  return 0;
}

/* Eliminates the facets from f to `end`, which two patches share, and passes the result on to the rim of their union.
   With D and R the diagonal block of a column of Cholesky's factor and the rest, it leaves D⁻¹ and −R D⁻¹ there. */
static int merge(const lapack *la, const factor *L, long f, long end, double *panel, double *update, long strip) {
  int b = L->size, h = height(L, f), w = (end - f) * b, failed;
  double one = 1, zero = 0, minus = -1;
  for (long j = 0; j < w; j++) {
    long top = j / b * b;
    memcpy(panel + j * h + top, L->values + L->offsets[f + j / b] + (j - top) * (h - top), sizeof(double) * (h - top));
  }
  la->potrf("L", &w, panel, &h, &failed);
  if (failed) return failed;
  la->trsm("R", "L", "T", "N", &(int){h - w}, &w, &one, panel, &h, panel + w, &h);
  /* Far facets hardly interact, and products of such entries would be subnormal and slow. */
  for (long i = 0; i < (long)h * w; i++) panel[i] = fabs(panel[i]) < 1e-140 ? 0 : panel[i];

  for (long top = w; top < h; top += strip) {
    int rows = h - top, columns = rows < strip ? rows : strip;
    double *P = panel + top;
    la->syrk("L", "N", &columns, &w, &minus, P, &h, &zero, update, &rows);
    la->gemm("N", "T", &(int){rows - columns}, &columns, &w, &minus, P + columns, &h, P, &h, &zero, update + columns, &rows);
    deposit(L, rows / b, columns / b, L->rows + L->first[f] + top / b, update, rows);
  }

  for (long top = 0; top < w; top += b, f++) {
    int rows = h - top;
    double *D = panel + top * h + top;
    la->trtri("L", "N", &b, D, &h, &failed);
    la->trmm("R", "L", "N", "N", &(int){rows - b}, &b, &minus, D, &h, D + b, &h);
    for (long j = 0; j < b; j++) {
      memset(D + j * h, 0, sizeof(double) * j);
      memcpy(L->values + L->offsets[f] + j * rows, D + j * h, sizeof(double) * rows);
    }
  }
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
      const double *column = L->values + L->offsets[f] + j * h, load = x[f * b + j];
      for (long i = 0; i < h; i += LANES) {
        __builtin_prefetch(column + i + AHEAD);
        *(lanes *)(work + i) += *(const lanes *)(column + i) * load;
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
      const double *column = L->values + L->offsets[f] + j * h;
      lanes sum = {0};
      for (long i = (h - 1) / LANES * LANES; i >= 0; i -= LANES) {
        __builtin_prefetch(column + i - AHEAD);
        sum += *(const lanes *)(column + i) * *(lanes *)(work + i);
      }
      x[f * b + j] = total(sum);
    }
  }
  return 0;
}
