/**
 * Forward filtering, backward sampling: turn standard normal numbers into a draw of X at every
 * node, given all forecasts. `predicted` is from kalman_predict, which describes the layout.
 */
vector ffbs(vector standard, vector signal, vector precision, vector drift, vector variance,
            matrix predicted, array[] int widths) {
  vector[rows(signal)] node_precision = inv(predicted[:, 2]) + precision;
  vector[rows(signal)] node_signal = predicted[:, 1] ./ predicted[:, 2] + signal;
  vector[rows(signal)] pull = drift ./ variance;
  vector[rows(signal)] pull_precision = pull .* drift;
  // Right for each series' last node; the others are redrawn below, given the node after them.
  vector[rows(signal)] state = node_signal ./ node_precision + standard ./ sqrt(node_precision);
  int after = rows(signal) + 1 - widths[size(widths)];
  for (back in 1:size(widths) - 1) {
    int n = widths[size(widths) - back + 1];
    int now = after - widths[size(widths) - back];
    vector[n] total = segment(node_precision, now, n) + segment(pull_precision, after, n);
    state[now:now + n - 1] = fma(segment(pull, after, n), segment(state, after, n),
                                 segment(node_signal, now, n)) ./ total
                             + segment(standard, now, n) ./ sqrt(total);
    after = now;
  }
  return state;
}
