/* Take from v its part along `direction`, which is zero from `count` on. */
static inline void rig_project(rig_real *v, const rig_real *direction, rig_real square, int count) {
  rig_real share = 0;
  for (int at = 0; at < count; at++) share += v[at] * direction[at];
  share /= square;
  for (int at = 0; at < count; at++) v[at] -= share * direction[at];
}

/* The saved data left theta open in some directions. While any are open, amend the move so that
 * theta ends at the solution nearest the attraction point. */
static inline void rig_attract(const rig_factor *f, const rig_real *theta, rig_real *move) {
  rig_real open[rig_N * (rig_N + 1) / 2], squares[rig_N], away[rig_N], *direction = open;
  int has_open = 0;
  for (int at = 0; at < rig_N; at++) away[at] = theta[at] - rig_ATTRACTION[at] + move[at];
  for (int column = 0; column < rig_N; direction += ++column) {
    squares[column] = 0;
    if (f->pivots[column] > 0) continue;
    for (int at = 0; at <= column; at++) direction[at] = at == column;
    rig_solve(f, direction, column + 1);
    for (int earlier = 0; earlier < column; earlier++)
      if (squares[earlier] > 0)
        rig_project(direction, open + earlier * (earlier + 1) / 2, squares[earlier], earlier + 1);
    for (int at = 0; at <= column; at++) squares[column] += direction[at] * direction[at];
    rig_project(away, direction, squares[column], column + 1);
    has_open = 1;
  }
  if (has_open)
    for (int at = 0; at < rig_N; at++) move[at] = away[at] - (theta[at] - rig_ATTRACTION[at]);
}
