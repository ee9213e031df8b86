/* What the solves of a run do to a field, replayed on its values. Sequences are (solve, cell, width). */

/* Each solve's start y, from the solutions x. */
long starts(long solves, long size, const double *restrict x, double *restrict y) {
  memset(y, 0, sizeof(double) * size);
  for (long i = 0; i < (solves - 1) * size; i += size)
    for (long k = i; k < i + size; k++) y[k + size] = 2 * x[k] - y[k];
  return 0;
}

/* A memory as each solve recalls it and as it leaves it, from those of its parent. A field itself recalls nothing. */
long remember(long solves, long cells, long width, const double *keep, const double *restrict parent_recalled,
              const double *restrict parent_left, double *restrict recalled, double *restrict left) {
  double y[width];
  for (long c = 0; c < cells; c++) {
    memset(y, 0, sizeof y);
    for (long i = c * width; i < solves * cells * width; i += cells * width)
      for (long k = 0; k < width; k++) {
        recalled[i + k] = keep[c] * y[k] + (parent_recalled ? (1 - keep[c]) * parent_recalled[i + k] : 0);
        left[i + k] = keep[c] * y[k] + (1 - keep[c]) * parent_left[i + k];
        y[k] = 2 * left[i + k] - y[k];
      }
  }
  return 0;
}
