// From the parameters to the arguments of the Kalman filter, which the model block and the
// generated quantities both need. X is measured in units of its question's sigma, which spares
// a product per node. (A function would have to return a tuple, which stanli lacks.)
vector[n_questions] sigma = exp(question[2]);

// What the forecasts say of X at each node.
vector[n_groups] log_b = linear(bias_design, bias);
vector[n_groups] log_s = linear(noise_design, noise);
if (n_forecasters > 0) {
  log_b += append_row(forecaster, 0)[group_forecaster];  // the last entry is for the unnamed
}
vector[n_squares] log_sd = question[2][square_question] + log_s[square_group];
vector[n_nodes] precision = sum_over_groups(exp(2 * (log_b - log_s)), count_table, cell_count,
                                            cell_group, cell_starts);
vector[n_lean == 0 ? 0 : n_groups] a;
vector[n_signals] weight;
if (n_lean > 0) {
  a = lean_design * lean;
  weight = append_row(exp(log_b - 2 * log_s), -a .* exp(log_b - 2 * log_s));
} else {
  weight = exp(log_b - 2 * log_s);
}
vector[n_nodes] signal = sum_over_groups(weight, sum_table, sum_cells, sum_group, sum_starts)
                         .* inv(sigma)[node_question];

// How X moves from the node before.
vector[n_questions] log_ratio = question[3] - question[2];
vector[n_questions] idle = exp(2 * (log_ratio + linear(idle_volatility_design, volatility)));
vector[n_questions] active = exp(2 * (log_ratio + linear(active_volatility_design, volatility)));
// The filter's pivots are differences of numbers near 1 / variance, whose digits a floor of 1e-9
// keeps. With fmax, stanli would crash outside the main thread.
active = sqrt(square(active) + 1e-18);
vector[n_questions] initial = exp(2 * (log_initial_sd - question[2]));
vector[n_gaps] log_drift = question[1][gap_question];
vector[n_gaps] gap_drift = exp(gap_steps .* log_drift);
vector[n_gaps] gap_variance = active[gap_question]
                              + initial[gap_question] .* gap_is_first .* square(gap_drift);
if (n_long_gaps > 0) {
  gap_variance[1:n_long_gaps] += idle[gap_question[1:n_long_gaps]]
      .* accumulated_variance(log_drift[1:n_long_gaps], gap_steps[1:n_long_gaps] - 1);
}

// The precision of X: the forecasts', the move's to a node, and the move's from it to the next.
vector[n_gaps] gap_coupling = gap_drift .* (1 - gap_is_first) ./ gap_variance;
vector[n_nodes] coupling = gap_coupling[node_gap];
vector[n_joints] of_moves = inv(gap_variance)[joint_before]
                            + (gap_coupling .* gap_drift)[joint_after];
vector[n_nodes] diagonal = precision + of_moves[node_joint];
