/**
 * Forward filtering, backward sampling: turn standard normal numbers into a draw of X at every
 * node, given all forecasts. kalman.stan describes the other arguments, and the forward pass.
 */
vector ffbs(vector standard, vector signal, vector precision, vector drift, vector variance,
            int n) {
  int n_nodes = rows(signal);
  int n_rounds = n_nodes %/% n;
  vector[n_nodes] known = signal;
  vector[n_nodes] total = precision + inv(variance);
  for (r in 2:n_rounds) {
    int now = 1 + (r - 1) * n;
    vector[n] carry = segment(drift, now, n);
    vector[n] spread = square(carry) + segment(variance, now, n) .* segment(total, now - n, n);
    known[now:now + n - 1] = segment(signal, now, n) + carry .* segment(known, now - n, n) ./ spread;
    total[now:now + n - 1] = segment(precision, now, n) + segment(total, now - n, n) ./ spread;
  }

  // The next X adds coupling * drift to the precision of this one, and coupling * X to its signal.
  vector[n_nodes] coupling = drift ./ variance;
  if (n_rounds > 1) {
    total[1:n_nodes - n] = head(total, n_nodes - n) + tail(coupling .* drift, n_nodes - n);
  }
  vector[n_nodes] state = known ./ total + standard ./ sqrt(total);
  for (back in 2:n_rounds) {
    int now = 1 + (n_rounds - back) * n;
    state[now:now + n - 1] = segment(state, now, n)
        + segment(coupling, now + n, n) ./ segment(total, now, n) .* segment(state, now + n, n);
  }
  return state;
}
