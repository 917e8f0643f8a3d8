/* ---- The state ---- */

typedef struct {
#if rig_HAS_ESTIMATOR
  rig_real theta[rig_N];
  unsigned long rejected; /* samples that held NaN, or were too large */
  rig_factor factor;
#endif
#if rig_HAS_LAGS
  rig_real past[rig_DEPTH][rig_INPUTS + 1]; /* a ring of the inputs and y; NaN where unknown */
  int newest;
#endif
#if rig_HAS_LAW
  int fault;        /* 0, or why the loop has tripped */
  rig_real reading; /* the last y, or NaN if it was missing or in doubt */
  rig_loop loop;
#endif
} rig_t;
