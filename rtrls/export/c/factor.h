/* ---- Least squares ----
 *
 * The weighted rows are kept as X'X = U'DU, and a row is added by Gentleman's rotations. No
 * covariance is formed, so none can wind up or lose its sign. Theta moves by gain * error, so
 * rounding in U and D only bends the gain, and later rows put right what that does.
 */

#define rig_ABOVE (rig_N > 1 ? rig_N * (rig_N - 1) / 2 : 1)

typedef struct {
  rig_real upper[rig_ABOVE]; /* U above its diagonal of ones, column by column */
  rig_real upper_owed[rig_ABOVE];
  rig_real theta_owed[rig_N];
  rig_real pivots[rig_N]; /* D; 0 for a column that has so far only repeated the earlier ones */
  rig_real scales[rig_N]; /* the sum of x^2, against which a pivot is judged */
  rig_real kept[rig_N];   /* the share of a column's information left since it was last non-zero */
  rig_real rows;          /* discounted as the rows are */
} rig_factor;

/* Count x into its column's scale, and return the forgetting that this column gets. */
static inline rig_real rig_fade(rig_factor *f, int column, rig_real x) {
  const rig_real energy = x * x;
  rig_real rate = rig_FORGETTING;
  if (energy > rig_SILENT) f->kept[column] = 1;
  else if (f->kept[column] < rig_FADED) rate = 1;
  else f->kept[column] *= rate;
  f->scales[column] = rate * f->scales[column] + energy;
  return rate;
}

/* Whether a column that has little information gets nothing but rounding from this row. It is
 * then neither forgotten nor learned. `left` is what the earlier columns leave of it, and carries
 * their rounding too, which goes by their `sizes`. */
static inline int rig_repeats(const rig_factor *f, int column, rig_real left,
                              const rig_real *sizes, rig_real weight) {
  const rig_real pivot = f->pivots[column], scale = f->scales[column];
  if (pivot > rig_FADED * scale) return 0;
  const rig_real *u = f->upper + column * (column - 1) / 2;
  rig_real largest = sizes[column];
  for (int row = 0; row < column; row++)
    largest = rig_greater(largest, rig_ABS(sizes[row] * u[row]));
  const rig_real energy = rig_greater(largest * largest, scale / f->rows);
  if (pivot > 0) return left * left <= rig_REPEATED * energy;
  return weight * left * left <= rig_greater(rig_DEPENDENT * energy, rig_SILENT);
}

/* Solve U v = (v as given) in the first `count` columns. */
static inline void rig_solve(const rig_factor *f, rig_real *v, int count) {
  const rig_real *u = f->upper + count * (count - 1) / 2;
  for (int column = count - 1; column > 0; column--)
    for (int row = column - 1; row >= 0; row--) v[row] -= *--u * v[column];
}

/* Add the row x, which is used up, and give the move of theta for a unit of error. */
static inline void rig_rotate(rig_factor *f, rig_real *x, rig_real *gain) {
  rig_real keep[rig_N], sizes[rig_N], weight = 1, *u = f->upper, *owed = f->upper_owed;
  f->rows = rig_FORGETTING * f->rows + 1;
  for (int column = 0; column < rig_N; column++) {
    const rig_real rate = rig_fade(f, column, x[column]);
    rig_real left = x[column];
    for (int row = 0; row < column; row++, u++, owed++) {
      const rig_real incoming = left;
      left -= x[row] * *u;
      if (keep[row] > rig_CALM) {
        rig_add(u, owed, gain[row] * left);
      } else { /* The row outweighs the past, and the short form would cancel. */
        *u = keep[row] * *u + gain[row] * incoming;
        *owed = 0;
      }
    }
    const rig_real before = rate * f->pivots[column], weighted = weight * left;
    const rig_real after = before + weighted * left;
    sizes[column] = rig_greater(rig_ABS(x[column]), rig_ABS(left));
    x[column] = gain[column] = 0;
    keep[column] = 1;
    if (after < rig_NEGLIGIBLE || rig_repeats(f, column, left, sizes, weight)) continue;
    const rig_real inverse = 1 / after;
    f->pivots[column] = after;
    x[column] = left;
    gain[column] = weighted * inverse;
    keep[column] = before * inverse;
    weight *= keep[column];
  }
  rig_solve(f, gain, rig_N);
}
