/**
 * Forward filtering, backward sampling: turn standard normal numbers into a draw of X at every
 * node, given all forecasts. kalman.stan describes the other arguments.
 *
 * The filter is in information form, which is the form that the backward pass needs.
 */
vector ffbs(vector standard, vector signal, vector precision, vector drift, vector variance,
            array[] int widths) {
  int n_nodes = rows(signal);
  vector[n_nodes] pull = drift ./ variance;
  vector[n_nodes] pull_precision = pull .* drift;
  // X[i] is normal with precision total[i] and signal known[i] + pull[i + 1] * X[i + 1].
  vector[n_nodes] total = precision + inv(variance);
  vector[n_nodes] known = signal;
  vector[n_nodes] state;
  int now = 1;
  for (r in 1:size(widths) - 1) {
    int n = widths[r + 1];
    int after = now + widths[r];
    vector[n] joined = segment(total, now, n) + segment(pull_precision, after, n);
    vector[n] passed = segment(pull, after, n) ./ joined;
    total[after:after + n - 1] = segment(precision, after, n)
        + segment(total, now, n) ./ (joined .* segment(variance, after, n));
    known[after:after + n - 1] = fma(passed, segment(known, now, n), segment(signal, after, n));
    total[now:now + n - 1] = joined;
    now = after;
  }
  state = known ./ total + standard ./ sqrt(total);
  for (back in 1:size(widths) - 1) {
    int n = widths[size(widths) - back + 1];
    int after = now;
    now -= widths[size(widths) - back];
    state[now:now + n - 1] = fma(segment(pull, after, n) ./ segment(total, now, n),
                                 segment(state, after, n), segment(state, now, n));
  }
  return state;
}
