/* ---- The loop round the law: ramp, rows and limits ---- */

/* A row is the mean of rig_STRIDE samples. These are its sums so far. */
typedef struct {
  rig_real reading, reading_owed, drive, drive_owed;
  long samples, readings;
} rig_row;

typedef struct {
  rig_real command;    /* in force */
  rig_real wanted;     /* by the law, before feed-forward and the limits */
  rig_real offsetting; /* the feed-forward's part of the command */
  rig_real setpoint, disturbance;
  rig_real reference, reference_owed; /* the set point, as far as its ramp has come */
  rig_real late_drive;                /* what goes with a suspect reading */
  rig_real stirred;                   /* the recent size of the command's changes */
  unsigned long missing_for;
  unsigned char rows; /* counted up to 2 */
  rig_row row;
  rig_screen screen;
  rig_guard guard;
  rig_law law;
#if rig_HAS_FEEDFORWARD
  rig_forward forward;
#endif
} rig_loop;

static inline void rig_ramp(rig_loop *c, rig_real y) {
  const rig_real way = c->setpoint - c->reference;
  if (rig_RAMP_STEP > 0 && rig_missing(way)) {
    c->reference = y;
  } else if (rig_RAMP_STEP > 0 && rig_ABS(way) > rig_RAMP_STEP) {
    rig_add(&c->reference, &c->reference_owed, way > 0 ? rig_RAMP_STEP : -rig_RAMP_STEP);
  } else {
    c->reference = c->setpoint;
    c->reference_owed = 0;
  }
}

/* A ramp's future is known, so the law is asked for it as far ahead as the output lags. */
static inline rig_real rig_asked(const rig_loop *c) {
  return rig_clamp(c->setpoint, c->reference - rig_RAMP_AHEAD, c->reference + rig_RAMP_AHEAD);
}

/* `drive` is the law's part of the command that led to y. */
static inline void rig_gather(rig_loop *c, rig_real y, rig_real drive) {
  rig_row *row = &c->row;
  rig_add(&row->drive, &row->drive_owed, drive);
  if (!rig_missing(y)) {
    rig_add(&row->reading, &row->reading_owed, y);
    row->readings++;
  }
  if (++row->samples < rig_STRIDE) return;
  if (c->rows < 2) c->rows++;
#if rig_HAS_FEEDFORWARD
  c->offsetting = rig_offset(&c->forward, c->disturbance);
#endif
#if !rig_IS_PID
  if (c->law.is_running || row->readings) {
    const rig_real mean = row->readings ? row->reading / (rig_real)row->readings : rig_NAN;
    const rig_real sent = row->drive / (rig_real)rig_STRIDE;
    const int is_at_limit = c->command <= rig_LOW || c->command >= rig_HIGH;
    c->wanted = rig_answer(&c->law, mean, rig_asked(c), sent, is_at_limit);
  }
#endif
  rig_clear(row, sizeof *row);
}

/* Take the newest sample. A suspect one waits for its verdict. */
static inline void rig_sense(rig_loop *c, rig_real y) {
  const rig_real drive = c->command - c->offsetting;
  if (c->screen.settles) {
    /* A jump straight after the first reading means that it was the first that was wild. */
    if (c->rows == 1 && !rig_missing(c->screen.late_reading)) c->law.is_running = 0;
    rig_gather(c, c->screen.late_reading, c->late_drive);
  }
  if (c->screen.is_suspect) c->late_drive = drive;
  else rig_gather(c, y, drive);
}

/* The fault that the screened reading y shows, or 0. */
static inline int rig_judge(rig_loop *c, rig_real y) {
  const rig_screen *screen = &c->screen;
  if (rig_outside(y) || (screen->settles && rig_outside(screen->late_reading)))
    return rig_OUT_OF_RANGE;
  if (!rig_IS_GUARDED) return 0;
  if (rig_missing(y)) return ++c->missing_for > rig_MOST_MISSING ? rig_MISSING : 0;
  c->missing_for = 0;
  const rig_real margin = rig_GUARD_MARGIN * screen->noise + 2 * screen->quantum;
  return rig_watch(&c->guard, y, c->reference, c->command, margin);
}

/* Returns a fault, or 0 once the command is decided. Without a reading the command stays. */
static inline int rig_decide(rig_loop *c, rig_real y) {
  const rig_real last = c->command;
  rig_ramp(c, y);
  const int fault = rig_judge(c, y);
  if (fault) return fault;
  rig_sense(c, y);
  if (!rig_missing(y)) {
#if rig_IS_PID
    const rig_real sent = c->law.is_running ? last - c->offsetting : c->wanted;
    c->wanted = rig_answer(&c->law, y, rig_asked(c), sent);
#endif
    rig_real wanted = c->wanted + c->offsetting;
    if (!rig_finite(wanted)) return rig_OUT_OF_RANGE; /* The law would never recover. */
    if (rig_SLEW_STEP > 0) wanted = rig_clamp(wanted, last - rig_SLEW_STEP, last + rig_SLEW_STEP);
    c->command = rig_clamp(wanted, rig_LOW, rig_HIGH);
  }
  c->stirred = rig_greater(rig_ABS(c->command - last), rig_STIR_KEPT * c->stirred);
  c->screen.allowance = 2 * rig_KICK * c->stirred;
  return 0;
}
