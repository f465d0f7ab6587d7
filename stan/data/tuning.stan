// The sampler's tuning, from the warm start. Nothing here can change the posterior.

// Guesses at the likelihood, for recentre. Those of a question are for its sigma and tau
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
