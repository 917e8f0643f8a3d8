static inline int rig_usable(const rig_real *x, int count, rig_real y) {
  int is_usable = rig_ABS(y) < rig_LARGEST;
  for (int at = 0; at < count; at++) is_usable &= rig_ABS(x[at]) < rig_LARGEST;
  return is_usable;
}

/* Learn from one sample, and return its prediction error from before the update. That is NaN,
 * and nothing is learned, if the sample or a lag is unknown. */
static inline rig_real rig_update(rig_t *s, const rig_real *x, rig_real y) {
  rig_real row[rig_N], move[rig_N], error = y;
#if rig_HAS_LAGS
  rig_remember(s, x, y);
#endif
  if (!rig_usable(x, rig_INPUTS, y)) {
    s->rejected++;
    return rig_NAN;
  }
  rig_regressors(s, x, row);
#if rig_HAS_LAGS
  if (!rig_usable(row, rig_N, y)) return rig_NAN;
#endif
  for (int at = 0; at < rig_N; at++) error -= s->theta[at] * row[at];
  rig_rotate(&s->factor, row, move);
  for (int at = 0; at < rig_N; at++) move[at] *= error;
#if rig_HAS_OPEN_DIRECTIONS
  rig_attract(&s->factor, s->theta, move);
#endif
  int is_finite = 1;
  for (int at = 0; at < rig_N; at++) {
    rig_add(&s->theta[at], &s->factor.theta_owed[at], move[at]);
    is_finite &= rig_finite(s->theta[at]) && rig_finite(s->factor.pivots[at]);
  }
  if (is_finite) return error;
  rig_restore(s); /* An overflow would stay for good, so go back to the saved estimate. */
  s->rejected++;
  return rig_NAN;
}
