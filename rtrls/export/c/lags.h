/* Say that samples were lost. The lags fill again before the next row counts. */
static inline void rig_gap(rig_t *s) {
  for (int at = 0; at < rig_DEPTH; at++)
    for (int signal = 0; signal <= rig_INPUTS; signal++) s->past[at][signal] = rig_NAN;
}

static inline void rig_remember(rig_t *s, const rig_real *x, rig_real y) {
  s->newest = s->newest + 1 < rig_DEPTH ? s->newest + 1 : 0;
  for (int input = 0; input < rig_INPUTS; input++) s->past[s->newest][input] = x[input];
  s->past[s->newest][rig_INPUTS] = y;
}

/* The inputs, and then y, of so many samples ago. */
static inline const rig_real *rig_ago(const rig_t *s, int samples) {
  return s->past[s->newest >= samples ? s->newest - samples : s->newest - samples + rig_DEPTH];
}
