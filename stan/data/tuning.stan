// The sampler's tuning, from the warm start. Nothing here can change the posterior.

// Guesses at the likelihood of each question's gamma, sigma and tau, for recentre. They are for
// its sigma and tau at its typical s and u, which is what the data determine.
array[3] vector[n_questions] question_information;
array[3] vector[n_questions] question_score;
matrix[n_questions, n_noise] typical_noise;
matrix[n_questions, n_volatility] typical_volatility;

// The same for individual effects, whose score falls by the coupling times the bias effects.
vector[n_forecasters] forecaster_information;
vector[n_forecasters] forecaster_score;
matrix[n_forecasters, n_bias] forecaster_coupling;
