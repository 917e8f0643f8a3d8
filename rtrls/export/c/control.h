/* Start the law afresh, from the command now in force, without a bump. This also ends a trip. */
static inline void rig_start_from(rig_t *s, rig_real command) {
  rig_loop *c = &s->loop;
  rig_clear(c, sizeof *c);
  c->command = rig_missing(command) ? rig_SAFE_OUTPUT : rig_clamp(command, rig_LOW, rig_HIGH);
  c->wanted = c->command;
  c->setpoint = rig_SETPOINT;
  c->reference = c->disturbance = s->reading = rig_NAN;
  c->screen.noise = rig_NOISE;
  c->screen.quantum = rig_QUANTUM;
  c->guard.at_low.lowest = c->guard.at_high.lowest = rig_INFINITY;
  c->guard.at_low.highest = c->guard.at_high.highest = -rig_INFINITY;
  s->fault = 0;
}

/* The command for the reading y. Call it every rig_PERIOD_S, with NaN if there is no reading.
 * Once s->fault is set, it returns the safe output. */
static inline rig_real rig_control(rig_t *s, rig_real y, rig_real setpoint) {
  rig_loop *c = &s->loop;
  if (rig_finite(setpoint)) c->setpoint = setpoint;
  s->reading = rig_examine(&c->screen, y, c->setpoint);
  if (!s->fault) s->fault = rig_decide(c, s->reading);
  if (s->fault) c->command = rig_SAFE_OUTPUT;
  c->disturbance = rig_NAN;
  return c->command;
}

#if rig_HAS_FEEDFORWARD
/* The same, with the measured disturbance. */
static inline rig_real rig_control_with(rig_t *s, rig_real y, rig_real setpoint,
                                        rig_real disturbance) {
  s->loop.disturbance = disturbance;
  return rig_control(s, y, setpoint);
}
#endif
