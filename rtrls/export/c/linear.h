/* ---- The law: a copy of the plant follows the set point, and a regulator does the rest ----
 *
 *     the copy       A xi = u - feedback; its output is z^-d B xi
 *     the regulator  (H fast + z^-d W) delta feedback = -S (y - the copy's output)
 *
 * The copy is given what was really sent, so it takes up all that the limits withhold, and nothing
 * winds up. Polynomials are in delta = 1 - 1/z, in which fast sampling cancels no digits.
 */

typedef struct {
  rig_real y_base, u_base; /* where the copy is at rest */
  rig_real asked, behind;  /* the set point, and how far its filter is from there */
  rig_real feedback, feedback_owed, error, last_y;
  rig_real copy[rig_ORDER + 1], errors[rig_ORDER + 1], changes[rig_ORDER + 1];
  rig_real past_outputs[rig_DELAY], past_changes[rig_DELAY];
  int now;
  unsigned char is_running;
} rig_law;

/* One step of 1/P, where `sums` are P's running sums. state[j] is the output's j-th difference. */
static inline void rig_push(rig_real *state, const rig_real *sums, rig_real value) {
  for (int power = 0; power < rig_ORDER; power++) value -= sums[power] * state[power];
  state[rig_ORDER] = value;
  for (int power = rig_ORDER - 1; power >= 0; power--) state[power] += state[power + 1];
}

static inline rig_real rig_applied(const rig_real *polynomial, const rig_real *state) {
  rig_real total = 0;
  for (int power = 0; power <= rig_ORDER; power++) total += polynomial[power] * state[power];
  return total;
}

/* `sent` has been in force up to the reading y, which may be NaN. */
static inline void rig_observe(rig_law *m, rig_real y, rig_real sent) {
  rig_push(m->copy, rig_PLANT_A_SUMS, sent - m->u_base - m->feedback);
  m->past_outputs[m->now] = rig_applied(rig_PLANT_B, m->copy);
  const int now = m->now = m->now + 1 < rig_DELAY ? m->now + 1 : 0; /* also the oldest */
  if (!rig_missing(y)) m->error = y - m->y_base - m->past_outputs[now];
  rig_push(m->errors, rig_FAST_SUMS, m->error);
  rig_push(m->changes, rig_FAST_SUMS, m->past_changes[now]);
  rig_real change = -rig_applied(rig_LAW_S, m->errors) - rig_applied(rig_LAW_W, m->changes);
  for (int lag = 1; lag < rig_DELAY; lag++)
    change -= rig_LAW_H[lag] * m->past_changes[now >= lag ? now - lag : now - lag + rig_DELAY];
  m->past_changes[now] = change;
  rig_add(&m->feedback, &m->feedback_owed, change);
}

static inline rig_real rig_answer(rig_law *m, rig_real y, rig_real setpoint, rig_real sent,
                                  int is_at_limit) {
  if (!m->is_running) {
    rig_clear(m, sizeof *m);
    m->is_running = 1;
    m->y_base = m->asked = y;
    m->u_base = sent;
  }
  rig_observe(m, y, sent);
  if (!rig_missing(y)) m->last_y = y;
  m->behind += m->asked - setpoint;
  if (is_at_limit) { /* The set point's own filter must not wind up either. */
    const rig_real miss = m->last_y - setpoint;
    m->behind = rig_clamp(m->behind, rig_lesser(miss, 0), rig_greater(miss, 0));
  }
  m->behind *= rig_SHAPING;
  m->asked = setpoint;
  rig_real command = rig_SETPOINT_GAIN * (setpoint - m->y_base + m->behind);
  for (int power = 0; power < rig_ORDER; power++) command -= rig_COPY_GAINS[power] * m->copy[power];
  return m->u_base + m->feedback + command;
}
