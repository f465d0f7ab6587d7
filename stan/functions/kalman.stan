/*
 * The Kalman likelihood of many independent series at once.
 *
 * A node is a step of one series that has forecasts. At each node
 *   X = drift * (X at the node before) + N(0, variance),
 * and the forecasts multiply the density by exp(signal * X - precision * X^2 / 2).
 *
 * The series are packed end to end into sequences of equal length, with a drift of 0 where one
 * begins. Nodes are in rounds: the first of every sequence, then the second, and so on. A round is
 * one vector.
 */

/**
 * Log of the factor by which the forecasts' density changes when X is integrated over.
 *
 * The filter is in information form, which takes the fewest operations: the latest X has the
 * density exp(known * X - total * X^2 / 2), and each round integrates out the X before it.
 *
 * @param signal, precision What each node's forecasts say of X
 * @param drift, variance How X moves to each node
 * @param n The number of sequences
 */
real kalman_log_evidence(vector signal, vector precision, vector drift, vector variance, int n) {
  vector[n] known = rep_vector(0, n);
  vector[n] total = rep_vector(1, n);
  vector[n] product = rep_vector(1, n);  // of eight rounds' spreads, which share one logarithm
  real twice = 0;
  for (r in 1:rows(signal) %/% n) {
    int now = 1 + (r - 1) * n;
    vector[n] carry = segment(drift, now, n);
    vector[n] added = segment(variance, now, n);
    vector[n] spread = square(carry) + added .* total;  // fma is slower in stanli
    vector[n] passed = known ./ spread;
    twice += dot_product(added .* known, passed);
    product = product .* spread;
    if (r % 8 == 0) {
      twice -= sum(log(product));
      product = rep_vector(1, n);
    }
    known = segment(signal, now, n) + carry .* passed;
    total = segment(precision, now, n) + total ./ spread;
  }
  return 0.5 * (twice + dot_product(known, known ./ total) - sum(log(total .* product)));
}
