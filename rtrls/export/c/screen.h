/* ---- Lone wild readings ----
 *
 * A reading far from the trend is a suspect, and nothing acts on it. If the next is back on the
 * trend the suspect was wild, and otherwise it is accepted, one sample late.
 */

typedef struct {
  rig_real late_reading; /* the suspect that has just been settled, or NaN if it was wild */
  rig_real allowance;    /* how far the latest commands may move the output */
  rig_real noise, quantum, roughness, last, slope, lowest, highest, suspect;
  unsigned char is_started, is_suspect, settles, absurd_for;
} rig_screen;

static inline int rig_outside(rig_real y) { return y < rig_TRIP_LOW || y > rig_TRIP_HIGH; }

static inline void rig_accept(rig_screen *s, rig_real y) {
  const rig_real miss = rig_ABS(y - s->last - s->slope);
  /* The plant's own moves must not pass for noise. */
  const rig_real most = 5 * s->noise / 2 + s->quantum;
  s->noise += (rig_lesser(miss / rig_MISS_OVER_NOISE, most) - s->noise) / rig_NOISE_MEMORY;
  s->roughness = rig_greater(miss, rig_ROUGHNESS_KEPT * s->roughness);
  s->slope = y - s->last;
  s->last = y;
  s->lowest = rig_lesser(s->lowest, y);
  s->highest = rig_greater(s->highest, y);
}

static inline void rig_settle(rig_screen *s, rig_real y, rig_real setpoint, int is_outside) {
  const rig_real trend = s->last + s->slope, jump = rig_ABS(s->suspect - trend);
  const rig_real way = rig_greater(s->highest, setpoint) - rig_lesser(s->lowest, setpoint);
  int is_wild = s->is_started ? !(rig_ABS(y - trend - s->slope) > jump / 2) : !is_outside;
  const rig_real believable = (y == s->suspect ? rig_REPEATED_WILD : rig_ABSURD) * way;
  if (way > 0 && jump > believable && s->absurd_for < rig_MOST_ABSURD) {
    s->absurd_for++;
    is_wild |= !is_outside;
  }
  s->late_reading = is_wild ? rig_NAN : s->suspect;
  if (!is_wild) rig_accept(s, s->suspect);
}

/* The reading to act on, or NaN. */
static inline rig_real rig_examine(rig_screen *s, rig_real y, rig_real setpoint) {
  const int is_outside = rig_outside(y);
  if (!(rig_ABS(y) < rig_LARGEST_READING)) y = rig_NAN;
  s->settles = s->is_suspect;
  s->is_suspect = 0;
  if (s->settles) rig_settle(s, y, setpoint, is_outside);
  if (rig_missing(y)) return y;

  const rig_real step = rig_ABS(y - s->last), miss = rig_ABS(y - s->last - s->slope);
  const rig_real limit = rig_SUSPECT * s->roughness + 3 * s->quantum + s->allowance;
  if (s->is_started && step > 0 && !(0 < s->quantum && s->quantum < step)) s->quantum = step;
  const int is_wild_again = s->settles && rig_missing(s->late_reading) && y == s->suspect;
  const int is_far = is_wild_again || miss > limit + rig_PRINTED_DIGITS * rig_ABS(y);
  if (s->is_started ? is_far : is_outside) {
    s->is_suspect = 1;
    s->suspect = y;
    return rig_NAN;
  }
  if (s->is_started) {
    s->absurd_for = 0;
    rig_accept(s, y);
  } else {
    s->is_started = 1;
    s->last = s->lowest = s->highest = y;
    s->roughness = 4 * s->noise;
  }
  return y;
}
