// The sampler's tuning: from the raw parameters to the standard normal ones of the model, so that
// the raw ones are nearly independent. It sets location_z, question_z, forecaster_z and
// log_jacobian, and cannot change the posterior.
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
location_z = recentre(location_raw, location_centre, location_sd, location_information,
                      location_score);
log_jacobian = recentre_log_determinant(location_sd, location_information);

vector[3] centres = location_centre + location_sd .* location_z;
for (j in 1:3) {
  vector[n_questions] spreads = rep_vector(spread[j], n_questions);
  question_z[j] = recentre(question_raw[j], rep_vector(centres[j], n_questions), spreads,
                           question_information[j], score[j]);
  log_jacobian += recentre_log_determinant(spreads, question_information[j]);
}

if (n_forecasters > 0) {
  vector[n_forecasters] spreads = rep_vector(forecaster_spread, n_forecasters);
  forecaster_z = recentre(
      forecaster_raw + directions * ((stretch - 1) .* (directions' * forecaster_raw)),
      rep_vector(0, n_forecasters), spreads, forecaster_information,
      forecaster_score - forecaster_information .* linear(typical_bias, bias));
  log_jacobian += recentre_log_determinant(spreads, forecaster_information);
}
