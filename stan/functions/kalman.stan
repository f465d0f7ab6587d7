/*
 * The Kalman filter for many independent series at once.
 *
 * A node is a step of one series that has forecasts. At each node
 *   X = drift * (X at the node before) + N(0, variance),
 * and the forecasts multiply the density by exp(signal * X - precision * X^2 / 2).
 *
 * Nodes are laid out in rounds: every series' first node, then every second one, and so on,
 * with the longest series first. Round r has widths[r] nodes, which advance as one vector.
 */

/** Mean (column 1) and variance (column 2) of each node's X, given the nodes before it. */
matrix kalman_predict(vector signal, vector precision, vector drift, vector variance,
                      array[] int widths) {
  vector[rows(signal)] drift_squared = square(drift);
  vector[rows(signal)] prior_mean;
  vector[rows(signal)] prior_variance;
  int before = 1;
  prior_mean[1:widths[1]] = rep_vector(0, widths[1]);
  prior_variance[1:widths[1]] = variance[1:widths[1]];
  for (r in 2:size(widths)) {
    int n = widths[r];
    int now = before + widths[r - 1];
    vector[n] spread = segment(prior_variance, before, n);
    vector[n] inflation = fma(spread, segment(precision, before, n), 1);
    prior_mean[now:now + n - 1] = segment(drift, now, n)
        .* fma(spread, segment(signal, before, n), segment(prior_mean, before, n)) ./ inflation;
    prior_variance[now:now + n - 1] = fma(segment(drift_squared, now, n), spread ./ inflation,
                                          segment(variance, now, n));
    before = now;
  }
  return append_col(prior_mean, prior_variance);
}

/** Log of the factor by which the forecasts' density changes when X is integrated over. */
real kalman_log_evidence(vector signal, vector precision, matrix predicted) {
  vector[rows(signal)] prior_mean = predicted[:, 1];
  vector[rows(signal)] prior_variance = predicted[:, 2];
  vector[rows(signal)] inflation = fma(prior_variance, precision, 1);
  return 0.5 * (dot_product(prior_mean ./ inflation, 2 * signal - precision .* prior_mean)
                + dot_product(prior_variance ./ inflation, square(signal))
                - sum(log(inflation)));
}
