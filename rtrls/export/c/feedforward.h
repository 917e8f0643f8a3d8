/* ---- Offsetting a measured disturbance, by a delay and then a lead or a lag ---- */

typedef struct {
  rig_real last, lagged, first, past[rig_FORWARD_DELAY + 1];
  int now;
  unsigned char is_started;
} rig_forward;

/* What to add to the command. It starts from 0, and NaN stands for the last known disturbance. */
static inline rig_real rig_offset(rig_forward *f, rig_real disturbance) {
  if (rig_ABS(disturbance) < rig_LARGEST_READING) {
    if (!f->is_started) {
      f->is_started = 1;
      f->first = disturbance;
    }
    f->last = disturbance - f->first;
  }
  f->past[f->now] = f->last;
  f->now = f->now < rig_FORWARD_DELAY ? f->now + 1 : 0;
  const rig_real delayed = f->past[f->now];
  f->lagged += (delayed - f->lagged) / (1 + rig_ABS(rig_FORWARD_LAG));
  return rig_FORWARD_GAIN * (rig_FORWARD_LAG > 0 ? f->lagged : 2 * delayed - f->lagged);
}
