/*
 * The sampling step of Sample-And-Calibrate, with the beliefs X integrated out.
 *
 *   logit(forecast) = b * X[t] + N(0, (sigma * s)^2)
 *   X[t]            = gamma * X[t - 1] + N(0, (tau * u)^2),    X[0] ~ N(0, initial_sd^2)
 *
 * log b, log s and log u are linear in design matrices. Each question has its own log gamma,
 * log sigma and log tau, drawn from a population. Given outcomes (n_scored > 0) this is BSAC,
 * in which they inform X and the calibration as well.
 */
functions {
  #include functions/cells.stan
  #include functions/transition.stan
  #include functions/kalman.stan
  #include functions/ffbs.stan
  #include functions/pooling.stan
}
data {
  int n_questions;
  int n_nodes;  // steps with forecasts; see kalman.stan
  int n_rounds;
  array[n_rounds] int widths;
  array[n_nodes] int node_question;
  array[n_nodes] int node_gap;

  // The distinct ways of reaching a node from the one before.
  int n_gaps;
  array[n_gaps] int gap_question;
  vector[n_gaps] gap_steps;
  vector[n_gaps] gap_is_first;

  // Forecasts with the same b and s form a group. Counts and sums of logits, by node and group.
  int n_groups;
  int n_cells;
  matrix[n_cells == 0 ? n_nodes : 0, n_groups] count_table;
  matrix[n_cells == 0 ? n_nodes : 0, n_groups] sum_table;
  vector[n_cells] cell_count;
  vector[n_cells] cell_sum;
  array[n_cells] int cell_group;
  array[n_cells == 0 ? 0 : n_nodes + 1] int cell_starts;

  // Counts and sums of squared logits, by question and s.
  int n_squares;
  array[n_squares] int square_question;
  array[n_squares] int square_group;
  vector[n_squares] square_count;
  vector[n_squares] square_sum;

  int n_bias;
  int n_noise;
  int n_volatility;
  int n_forecasters;
  matrix[n_groups, n_bias] bias_design;
  matrix[n_groups, n_noise] noise_design;
  matrix[n_questions, n_volatility] idle_design;
  matrix[n_questions, n_volatility] active_design;
  array[n_forecasters == 0 ? 0 : n_groups] int group_forecaster;
  vector[n_forecasters] forecaster_share;

  // Priors, each the mean and sd of a logarithm. An sd of 0 fixes the value.
  // Threes are in the order gamma, sigma, tau.
  vector[3] location_mean;
  vector[3] location_sd;
  vector[3] spread_mean;
  vector[3] spread_sd;
  vector[2] initial_prior;
  vector[2] forecaster_prior;
  vector[3] coefficient_sd;  // bias, noise, volatility
  vector[n_bias] anchor;     // the bias design row whose scale the priors of X speak of

  // Guesses at the likelihood, for pooled_lp. Those of a question are for its sigma and tau
  // at its typical s and u, and a forecaster's for their whole bias: what the data determine.
  array[3] vector[n_questions] question_information;
  array[3] vector[n_questions] question_score;
  matrix[n_questions, n_noise] typical_noise;
  matrix[n_questions, n_volatility] typical_volatility;
  matrix[n_forecasters, n_bias] typical_bias;
  vector[n_forecasters] forecaster_information;
  vector[n_forecasters] forecaster_score;
  int n_directions;  // in which forecasters move together, more freely than one by one
  matrix[n_forecasters, n_directions] directions;
  vector[n_directions] stretch;

  // BSAC alone.
  int n_scored;
  int n_slope;
  int n_offset;
  array[n_scored] int scored_node;
  vector[n_scored] outcome_sign;    // 1 for yes, -1 for no
  vector[n_scored] outcome_weight;  // how many outcomes the node counts for
  matrix[n_scored, n_slope] slope_design;
  matrix[n_scored, n_offset] offset_design;
  vector[n_slope + n_offset] calibration_sd;

  int<lower=0, upper=1> keep_states;
}
parameters {
  vector[n_bias] bias;
  vector[n_noise] noise;
  vector[n_volatility] volatility;
  vector[n_forecasters] forecaster_raw;
  real forecaster_spread_raw;
  real initial_raw;
  vector[3] spread_raw;
  vector[3] location_raw;
  array[3] vector[n_questions] question_raw;
  vector[n_slope + n_offset] calibration;
  vector[n_scored == 0 ? 0 : n_nodes] state_raw;
}
transformed parameters {
  real log_initial_sd;
  vector[3] spread = exp(spread_mean + spread_sd .* spread_raw);
  vector[3] location;
  array[3] vector[n_questions] question;  // log gamma, log sigma, log tau
  real forecaster_spread = exp(forecaster_prior[1] + forecaster_prior[2] * forecaster_spread_raw);
  vector[n_forecasters] forecaster;
  {
    real log_anchor = sum(anchor .* bias);
    array[3] vector[n_questions] score = question_score;
    vector[3] location_information;
    vector[3] location_score;
    score[2] -= question_information[2] .* linear(typical_noise, noise);
    score[3] -= question_information[3] .* linear(typical_volatility, volatility);
    for (j in 1:3) {
      vector[n_questions] weight = inv(1 + question_information[j] * square(spread[j]));
      location_information[j] = dot_product(weight, question_information[j]);
      location_score[j] = dot_product(weight, score[j]);
    }
    log_initial_sd = initial_prior[1] + initial_prior[2] * initial_raw - log_anchor;
    location = pooled_lp(location_raw, location_mean - [0, 0, 1]' * log_anchor, location_sd,
                         location_information, location_score);
    for (j in 1:3) {
      question[j] = pooled_lp(question_raw[j], rep_vector(location[j], n_questions),
                              rep_vector(spread[j], n_questions), question_information[j],
                              score[j]);
    }
  }
  if (n_forecasters > 0) {
    forecaster = pooled_lp(
        forecaster_raw + directions * ((stretch - 1) .* (directions' * forecaster_raw)),
        rep_vector(0, n_forecasters), rep_vector(forecaster_spread, n_forecasters),
        forecaster_information,
        forecaster_score - forecaster_information .* linear(typical_bias, bias));
    forecaster -= dot_product(forecaster_share, forecaster);  // the scale belongs to X
  }
}
model {
  #include system.stan
  target += kalman_log_evidence(signal, precision, drift, variance, widths)
            - 0.5 * dot_product(square_sum, exp(-2 * log_sd)) - dot_product(square_count, log_sd)
            - 0.5 * sum(square_count) * log(2 * pi());

  bias ~ normal(0, coefficient_sd[1]);
  noise ~ normal(0, coefficient_sd[2]);
  volatility ~ normal(0, coefficient_sd[3]);
  forecaster_spread_raw ~ std_normal();
  initial_raw ~ std_normal();
  spread_raw ~ std_normal();

  if (n_scored > 0) {
    // X cannot be integrated out against outcomes, so it is FFBS of standard normal parameters.
    vector[n_nodes] belief = ffbs(state_raw, signal, precision, drift, variance, widths)
                             .* sigma[node_question];
    vector[n_scored] log_odds = belief[scored_node] .* exp(slope_design * head(calibration, n_slope))
                                + linear(offset_design, tail(calibration, n_offset));
    state_raw ~ std_normal();
    calibration ~ normal(0, calibration_sd);
    target += dot_product(outcome_weight, log_inv_logit(outcome_sign .* log_odds));
  }
}
generated quantities {
  vector[keep_states * n_nodes] state;
  if (keep_states) {
    #include system.stan
    vector[n_nodes] standard;
    if (n_scored > 0) {
      standard = state_raw;
    } else {
      standard = to_vector(normal_rng(rep_vector(0, n_nodes), 1));
    }
    state = ffbs(standard, signal, precision, drift, variance, widths)
            .* sigma[node_question];
  }
}
