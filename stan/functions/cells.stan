/**
 * Per node, the sum over forecaster groups of a statistic times the group's weight.
 *
 * With few groups the statistic is a full table, nodes by groups. With many it is a list of the
 * cells that are not empty, of which node i has those from starts[i] to before starts[i + 1].
 */
vector sum_over_groups(vector weight, matrix table, vector cells, array[] int groups,
                       array[] int starts) {
  if (rows(cells) == 0) {
    return table * weight;
  }
  // csr_matrix_times_vector would say this better, but is 400 times slower in stanli.
  vector[rows(cells) + 1] running = append_row(0, cumulative_sum(cells .* weight[groups]));
  return running[starts[2:size(starts)]] - running[starts[1:size(starts) - 1]];
}

/** design * coefficients, where there may be no coefficients. */
vector linear(matrix design, vector coefficients) {
  if (rows(coefficients) == 0) {
    return rep_vector(0, rows(design));
  }
  return design * coefficients;
}
