// Priors, each the mean and sd of a logarithm. An sd of 0 fixes the value.
// Threes are in the order gamma, sigma, tau.
vector[3] location_mean;
vector[3] location_sd;
vector[3] spread_mean;
vector[3] spread_sd;
vector[2] initial_prior;
vector[2] forecaster_prior;
vector[n_bias] anchor;  // the bias design row whose scale the priors of X speak of

// Which of the three vary between questions: each one's place among those that do, or 0.
// In a single round only sigma does.
int n_varying;
array[3] int varying;
