// The pooled model as a user would first write it, with a parameter for X at every step.
// It is spared the single forecasts: like sac.stan it gets their counts and sums.
data {
  int n_questions;
  int n_steps;
  int n_groups;
  array[n_steps] int question;
  array[n_steps] int previous;  // into append_row(x0, x)
  matrix[n_steps, n_groups] counts;
  matrix[n_steps, n_groups] sums;
  vector[n_questions] forecasts;
  vector[n_questions] squares;
  matrix[3, 2] location_prior;
  matrix[3, 2] spread_prior;
}
parameters {
  vector[n_groups - 1] log_b;
  vector[3] location;
  vector<lower=0>[3] spread;
  real<lower=0> initial_sd;
  array[3] vector[n_questions] raw;
  vector[n_questions] x0;
  vector[n_steps] x;
}
transformed parameters {
  array[3] vector[n_questions] own;  // gamma, sigma, tau
  for (j in 1:3) {
    own[j] = exp(location[j] + spread[j] * raw[j]);
  }
}
model {
  vector[n_groups] b = exp(append_row(0, log_b));
  vector[n_questions] precision = inv_square(own[2]);
  log_b ~ normal(0, 0.7);
  location ~ normal(location_prior[:, 1], location_prior[:, 2]);
  spread ~ lognormal(spread_prior[:, 1], spread_prior[:, 2]);
  initial_sd ~ lognormal(0, 1);
  for (j in 1:3) {
    raw[j] ~ std_normal();
  }
  x0 ~ normal(0, initial_sd);
  x ~ normal(own[1][question] .* append_row(x0, x)[previous], own[3][question]);
  target += dot_product(precision[question], x .* (sums * b - 0.5 * x .* (counts * square(b))))
            - 0.5 * dot_product(precision, squares) - dot_product(forecasts, log(own[2]));
}
