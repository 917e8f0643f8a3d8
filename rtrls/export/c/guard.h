/* ---- The guard: does the output answer the command? ----
 *
 * A healthy plant may stand still short of its set point, with the command at a limit. But it got
 * there by moving the right way when pushed, and it keeps most of what it gained.
 */

#define rig_SPAN (rig_HIGH - rig_LOW)

/* The range of the output since the command was last far from one limit. */
typedef struct {
  rig_real lowest, highest;
} rig_side;

typedef struct {
  rig_real reading, still_for, still_command, ignored_for;
  rig_real speed, last_speed; /* the latter from when the reading last changed */
  rig_real pushing;     /* the way that the output should go, as 1 or -1; 0 unless at a limit */
  rig_real worst, best; /* of pushing * y; the best is since the worst */
  rig_real below_for;   /* the best */
  rig_real unanswered_for, checked, unchecked_for;
  rig_side at_low, at_high;
  unsigned char is_started;
} rig_guard;

static inline void rig_follow(rig_side *side, rig_real y, int is_far) {
  side->lowest = is_far ? y : rig_lesser(side->lowest, y);
  side->highest = is_far ? y : rig_greater(side->highest, y);
}

static inline int rig_frozen(rig_guard *g, rig_real y, rig_real command) {
  if (g->is_started) g->speed += (y - g->reading - g->speed) * rig_SPEED_SHARE;
  if (y != g->reading) g->last_speed = g->speed;
  g->is_started = 1;
  g->still_for = y == g->reading ? g->still_for + 1 : 0;
  g->reading = y;
  if (g->still_for <= rig_PATIENCE) g->still_command = command;
  const rig_real allowed = rig_greater(rig_DEAD_BAND, rig_LEAST_DEAD_BAND * rig_SPAN);
  g->ignored_for = rig_ABS(command - g->still_command) > allowed ? g->ignored_for + 1 : 0;
  return g->ignored_for > rig_PATIENCE;
}

/* `command` led to the reading y, and a move within `margin` is noise. Returns the fault. */
static inline int rig_watch(rig_guard *g, rig_real y, rig_real setpoint, rig_real command,
                            rig_real margin) {
  rig_follow(&g->at_low, y, command > rig_LOW + rig_FAR_FROM_LIMIT * rig_SPAN);
  rig_follow(&g->at_high, y, command < rig_HIGH - rig_FAR_FROM_LIMIT * rig_SPAN);
  if (rig_frozen(g, y, command)) return rig_FROZEN;

  const rig_real near_limit = rig_SPAN * (g->unanswered_for > 0 ? rig_STILL_AT_LIMIT : rig_AT_LIMIT);
  const int is_high = command > rig_HIGH - near_limit;
  const int is_low = command < rig_LOW + near_limit;
  const int is_pushed = is_high || is_low, is_near = rig_ABS(setpoint - y) <= margin;
  const rig_real smoothed = y - g->speed * (rig_PATIENCE / 4);
  const rig_real error = setpoint - (is_near ? smoothed : y);
  const rig_real pushing = (rig_real)(!is_pushed ? 0 : error >= 0 ? 1 : -1);
  const rig_real progress = pushing * y, kept = rig_lesser(progress, pushing * smoothed);
  if (pushing != g->pushing) {
    const rig_side *side = is_high ? &g->at_high : &g->at_low;
    g->worst = rig_lesser(pushing * side->lowest, pushing * side->highest);
    g->pushing = pushing;
    g->best = kept;
    g->unanswered_for = 0;
  }
  if (progress < g->worst) g->worst = g->best = progress;
  g->best = rig_greater(g->best, kept);
  g->below_for = progress < g->best - margin ? g->below_for + 1 : 0;
  const int has_stopped_dead = rig_COASTS && rig_ABS(g->last_speed) * (rig_PATIENCE / 2) > margin;
  if (is_pushed && !is_near && has_stopped_dead && g->still_for > rig_PATIENCE) return rig_FROZEN;
  if (!is_pushed || progress - g->worst > rig_greater(margin, (g->best - g->worst) / 2)) {
    g->unanswered_for = 0;
    return 0;
  }

  const int is_new = g->unanswered_for == 0;
  g->unanswered_for += 1 + (is_new ? rig_lesser(g->below_for, rig_PATIENCE / 2) : 0);
  g->unchecked_for += 1;
  const int is_due = g->unanswered_for > rig_PATIENCE;
  if (is_new || g->unchecked_for >= rig_PATIENCE / 4) {
    if (is_due && progress < g->checked - margin / 2) return rig_SINKING;
    g->checked = progress;
    g->unchecked_for = 0;
  }
  /* A heater that is off, with a set point below the room's, is not being pushed at all. */
  if (!is_due || rig_ABS(command - rig_SAFE_OUTPUT) < near_limit) return 0;
  if (is_near) return g->unanswered_for > rig_PATIENCES_NEAR * rig_PATIENCE ? rig_STANDING : 0;
  if (g->still_for > rig_PATIENCE) return rig_FROZEN;
  return g->unanswered_for > rig_PATIENCES_STANDING * rig_PATIENCE ? rig_STANDING : 0;
}
