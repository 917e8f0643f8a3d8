/* ---- The law: a PID, with time in samples ----
 *
 *     u = ki sum(setpoint - y) - kp y - kd (the smoothed slope of y)
 *
 * The first two terms are large and cancel, so only their difference is kept, as `level`.
 */

typedef struct {
  rig_real level, level_owed, last_y, slope, wanted, last_increase;
  unsigned char is_running;
} rig_law;

/* `sent` is what the limits made of its last command. */
static inline rig_real rig_answer(rig_law *m, rig_real y, rig_real setpoint, rig_real sent) {
  if (!m->is_running) {
    rig_clear(m, sizeof *m);
    m->is_running = 1;
    m->last_y = y;
    m->level = m->wanted = sent;
  }
  /* Take back as much of the last increase as the limits kept from the plant. */
  const rig_real last = m->last_increase, rise = y - m->last_y;
  const rig_real withheld = rig_clamp(m->wanted - sent, rig_lesser(last, 0), rig_greater(last, 0));
  m->slope = (rig_SLOPE_LAG * m->slope + rise) / (rig_SLOPE_LAG + 1);
  m->last_y = y;
  m->last_increase = rig_KI * (setpoint - y);
  rig_add(&m->level, &m->level_owed, m->last_increase - withheld - rig_KP * rise);
  return m->wanted = m->level - rig_KD * m->slope;
}
