/*
 * The sampling step of Sample-And-Calibrate, with the beliefs X integrated out.
 *
 *   logit(forecast) = a + b * X[t] + N(0, (sigma * s)^2)
 *   X[t]            = gamma * X[t - 1] + N(0, (tau * u)^2),    X[0] ~ N(0, initial_sd^2)
 *
 * a, log b, log s and log u are linear in design matrices. Each question has its own log gamma,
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
  #include data/steps.stan
  #include data/forecasts.stan

  // The formulas: the design of each left side, and the prior sd of its effects.
  int n_bias;
  matrix[n_groups, n_bias] bias_design;
  real bias_sd;
  int n_noise;
  matrix[n_groups, n_noise] noise_design;
  real noise_sd;
  int n_volatility;
  matrix[n_questions, n_volatility] idle_volatility_design;
  matrix[n_questions, n_volatility] active_volatility_design;
  real volatility_sd;
  matrix[n_groups, n_lean] lean_design;  // 0 for all but yes/no questions
  real lean_sd;
  // The designs' columns are contrasts. This turns their coefficients into the named effects.
  int n_effects;
  matrix[n_effects, n_bias + n_noise + n_volatility + n_lean] effect_basis;
  int n_tilted;  // 0 unless some effect has a prior mean of its own
  vector[n_tilted] prior_tilt;  // each contrast's prior mean over its prior variance
  int n_forecasters;  // whose own bias is sampled here, and not given as a weight
  array[n_forecasters == 0 ? 0 : n_groups] int group_forecaster;
  vector[n_forecasters] forecaster_share;

  #include data/integrated.stan
  #include data/priors.stan
  #include data/outcomes.stan
  #include data/tuning.stan
  int<lower=0, upper=1> keep_states;
}
parameters {
  vector[n_bias] bias;              // effects on log b
  vector[n_noise] noise;            // on log s
  vector[n_volatility] volatility;  // on log u
  vector[n_lean] lean;              // on a, whose common level only the calibration can find

  // Standardised forms of the transformed parameters below.
  vector[n_forecasters] forecaster_raw;
  real forecaster_spread_raw;
  real initial_raw;
  vector[3] spread_raw;
  vector[3] location_raw;
  array[n_varying] vector[n_questions] question_raw;

  // BSAC alone.
  vector[n_slope + n_offset] calibration;
  vector[n_scored == 0 ? 0 : n_nodes] state_raw;
}
transformed parameters {
  // The priors of X speak of the anchor's scale, and the rest of the average forecaster's.
  real log_anchor = sum(anchor .* bias);
  real log_initial_sd = initial_prior[1] + initial_prior[2] * initial_raw - log_anchor;
  vector[3] location_centre = location_mean - [0, 0, 1]' * log_anchor;
  vector[3] spread = exp(spread_mean + spread_sd .* spread_raw);
  real forecaster_spread = exp(forecaster_prior[1] + forecaster_prior[2] * forecaster_spread_raw);

  // Beside their location, all that the questions share.
  vector[n_shared == 0 ? 0 : n_shared - 3] common;
  if (n_shared > 0) {
    common = append_row(append_row(square(spread), bias),
                        append_row(append_row(noise, volatility), append_row(lean, initial_raw)));
  }

  // Each z is standard normal a priori.
  vector[3] location_z;
  array[n_varying] vector[n_questions] question_z;
  vector[n_forecasters] forecaster_z;
  real log_jacobian;
  {
    #include recentring.stan
  }

  // The population of questions, and each question's log gamma, log sigma and log tau.
  vector[3] location = location_centre + location_sd .* location_z;
  array[3] vector[n_questions] question;
  for (j in 1:3) {
    if (varying[j] > 0) {
      question[j] = location[j] + spread[j] * question_z[varying[j]];
    } else {
      question[j] = rep_vector(location[j], n_questions);
    }
  }

  // Individual effects on log b. Their mean is 0, since the scale belongs to X.
  vector[n_forecasters] forecaster;
  if (n_forecasters > 0) {
    forecaster = forecaster_spread * forecaster_z;
    forecaster -= dot_product(forecaster_share, forecaster);
  }
}
model {
  // The likelihood: the forecasts' density were X = 0, times what integrating over X makes of it.
  #include system.stan
  target += -0.5 * dot_product(square_sum, exp(-2 * log_sd)) - dot_product(square_count, log_sd)
            - 0.5 * sum(square_count) * log(2 * pi());
  if (n_lean > 0) {
    vector[n_squares] a_of_square = a[square_group];
    target += dot_product(a_of_square .* (square_cross - 0.5 * a_of_square .* square_mass),
                          exp(-2 * log_sd));
  }
  target += kalman_log_integral(signal, diagonal, coupling, batch_size)
            - 0.5 * dot_product(gap_count, log(gap_variance));
  if (n_shared > 0) {
    vector[n_shared] change = append_row(location, common) - shared_at;
    target += dot_product(change, shared_score - 0.5 * (shared_information * change));
  }

  // The priors.
  bias ~ normal(0, bias_sd);
  noise ~ normal(0, noise_sd);
  volatility ~ normal(0, volatility_sd);
  lean ~ normal(0, lean_sd);
  if (n_tilted > 0) {
    target += dot_product(prior_tilt,
                          append_row(append_row(bias, noise), append_row(volatility, lean)));
  }
  initial_raw ~ std_normal();
  spread_raw ~ std_normal();
  forecaster_spread_raw ~ std_normal();
  location_z ~ std_normal();
  for (j in 1:n_varying) {
    question_z[j] ~ std_normal();
  }
  forecaster_z ~ std_normal();
  target += log_jacobian;

  if (n_scored > 0) {
    // BSAC. X cannot be integrated out against outcomes, so it is FFBS of standard normals.
    vector[n_nodes] belief = ffbs(state_raw, signal, diagonal, coupling, batch_size)
                             .* sigma[node_question];
    vector[n_scored] log_odds = belief[scored_node] .* exp(slope_design * head(calibration, n_slope))
                                + linear(offset_design, tail(calibration, n_offset));
    state_raw ~ std_normal();
    calibration ~ normal(calibration_mean, calibration_sd);
    target += dot_product(outcome_weight, log_inv_logit(outcome_sign .* log_odds));
  }
}
generated quantities {
  vector[n_effects] effects = linear(effect_basis, append_row(append_row(bias, noise),
                                                              append_row(volatility, lean)));
  vector[keep_states * n_nodes] state;
  if (keep_states) {
    #include system.stan
    vector[n_nodes] standard;
    if (n_scored > 0) {
      standard = state_raw;
    } else {
      standard = to_vector(normal_rng(rep_vector(0, n_nodes), 1));
    }
    state = ffbs(standard, signal, diagonal, coupling, batch_size) .* sigma[node_question];
  }
}
