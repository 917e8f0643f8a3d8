#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "NaN marks a missing reading here; compile without -ffast-math and -Ofast."
#endif

#define rig_NAN ((rig_real)NAN)
#define rig_INFINITY ((rig_real)INFINITY)

static inline int rig_missing(rig_real x) { return x != x; }
static inline int rig_finite(rig_real x) { return rig_ABS(x) < rig_INFINITY; }
static inline rig_real rig_lesser(rig_real a, rig_real b) { return b < a ? b : a; }
static inline rig_real rig_greater(rig_real a, rig_real b) { return b > a ? b : a; }

static inline rig_real rig_clamp(rig_real x, rig_real low, rig_real high) {
  return rig_lesser(rig_greater(x, low), high);
}

/* Kahan's sum: `owed` keeps what rounding dropped, so that tiny steps still add up. */
static inline void rig_add(rig_real *sum, rig_real *owed, rig_real step) {
  const rig_real before = *sum, due = step + *owed;
  *sum = before + due;
  *owed = due - (*sum - before);
}

static inline void rig_clear(void *block, unsigned long bytes) {
  for (unsigned long at = 0; at < bytes; at++) ((unsigned char *)block)[at] = 0;
}
