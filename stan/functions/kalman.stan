/*
 * The Kalman likelihood of many independent series at once.
 *
 * A node is a step of one series that has forecasts. Given the forecasts, X at the nodes has the
 * density exp(signal' X - X' Q X / 2). The precision Q is tridiagonal: it has `diagonal` at each
 * node, and minus `coupling` between a node and the one before.
 *
 * The series are packed end to end into sequences of equal length, with a coupling of 0 where one
 * begins. Nodes are in rounds: the first of every sequence, then the second, and so on. A round is
 * one vector.
 */

/**
 * Log of the integral of that density over X, without its powers of 2 pi.
 *
 * Each round integrates out the X before it, which is a step of Q's Cholesky factorisation. Of the
 * Kalman filter's forms, this takes the fewest operations.
 *
 * @param n The number of sequences
 */
real kalman_log_integral(vector signal, vector diagonal, vector coupling, int n) {
  vector[n] known = rep_vector(0, n);
  vector[n] pivot = rep_vector(1, n);
  vector[n] product = rep_vector(1, n);  // of eight rounds' pivots, which share one logarithm
  real twice = 0;
  for (r in 1:rows(signal) %/% n) {
    int now = 1 + (r - 1) * n;
    vector[n] link = segment(coupling, now, n);
    vector[n] gain = link ./ pivot;
    known = segment(signal, now, n) + gain .* known;
    pivot = segment(diagonal, now, n) - gain .* link;
    twice += dot_product(known, known ./ pivot);
    product = product .* pivot;
    if (r % 8 == 0) {
      twice -= sum(log(product));
      product = rep_vector(1, n);
    }
  }
  return 0.5 * (twice - sum(log(product)));
}
