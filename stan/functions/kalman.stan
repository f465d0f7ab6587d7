/*
 * The Kalman likelihood of many independent series at once.
 *
 * A node is a step of one series that has forecasts. At each node
 *   X = drift * (X at the node before) + N(0, variance),
 * and the forecasts multiply the density by exp(signal * X - precision * X^2 / 2).
 *
 * Nodes are laid out in rounds: every series' first node, then every second one, and so on,
 * with the longest series first. Round r has widths[r] nodes, which advance as one vector.
 */

/**
 * Log of the factor by which the forecasts' density changes when X is integrated over.
 *
 * Its speed is bound by memory, so it keeps only the current round.
 *
 * @param signal, precision What each node's forecasts say of X
 * @param drift, variance How X moves to each node. Before a series' first node X is 0.
 * @param widths The number of nodes in each round
 */
real kalman_log_evidence(vector signal, vector precision, vector drift, vector variance,
                         array[] int widths) {
  vector[widths[1]] filtered_mean = rep_vector(0, widths[1]);
  vector[widths[1]] filtered_variance = rep_vector(0, widths[1]);
  real total = 0;
  int now = 1;
  for (r in 1:size(widths)) {
    int n = widths[r];
    vector[n] carry = segment(drift, now, n);
    vector[n] seen_signal = segment(signal, now, n);
    vector[n] seen_precision = segment(precision, now, n);
    vector[n] prior_mean = carry .* filtered_mean[1:n];
    vector[n] prior_variance = fma(square(carry), filtered_variance[1:n],
                                   segment(variance, now, n));
    vector[n] inflation = fma(prior_variance, seen_precision, 1);
    vector[n] updated = fma(prior_variance, seen_signal, prior_mean) ./ inflation;
    filtered_mean[1:n] = updated;
    filtered_variance[1:n] = prior_variance ./ inflation;
    total += dot_product(seen_signal, updated)
             + dot_product(prior_mean, seen_signal - seen_precision .* updated)
             - sum(log(inflation));
    now += n;
  }
  return 0.5 * total;
}
