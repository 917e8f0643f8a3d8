/* Call this first. It starts from the saved estimate, with no lags, and from the safe output. */
static inline void rig_init(rig_t *s) {
  rig_clear(s, sizeof *s);
#if rig_HAS_ESTIMATOR
  rig_restore(s);
#endif
#if rig_HAS_LAGS
  rig_gap(s);
#endif
#if rig_HAS_LAW
  rig_start_from(s, rig_SAFE_OUTPUT);
#endif
}
