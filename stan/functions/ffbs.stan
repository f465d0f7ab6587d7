/**
 * Forward filtering, backward sampling: turn standard normal numbers into a draw of X at every
 * node, given all forecasts. kalman.stan describes the other arguments, and the forward pass.
 */
vector ffbs(vector standard, vector signal, vector diagonal, vector coupling, int n) {
  int n_nodes = rows(signal);
  int n_rounds = n_nodes %/% n;
  vector[n_nodes] known = signal;
  vector[n_nodes] pivot = diagonal;
  for (r in 2:n_rounds) {
    int now = 1 + (r - 1) * n;
    vector[n] link = segment(coupling, now, n);
    vector[n] gain = link ./ segment(pivot, now - n, n);
    known[now:now + n - 1] = segment(signal, now, n) + gain .* segment(known, now - n, n);
    pivot[now:now + n - 1] = segment(diagonal, now, n) - gain .* link;
  }

  vector[n_nodes] state = known ./ pivot + standard ./ sqrt(pivot);
  for (back in 2:n_rounds) {
    int now = 1 + (n_rounds - back) * n;
    state[now:now + n - 1] = segment(state, now, n)
        + segment(coupling, now + n, n) ./ segment(pivot, now, n) .* segment(state, now + n, n);
  }
  return state;
}
