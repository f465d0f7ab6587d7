// The sampler's tuning: from the raw parameters to the standard normal ones of the model, so that
// the raw ones are nearly independent. It sets location_z, question_z, forecaster_z and
// log_jacobian, and cannot change the posterior.
array[3] vector[n_questions] score = question_score;
score[2] -= question_information[2] .* linear(typical_noise, noise);
score[3] -= question_information[3] .* linear(typical_volatility, volatility);
log_jacobian = 0;
for (j in 1:3) {
  // What the questions say of their mean, with their own values integrated out.
  vector[n_questions] weight = rep_vector(1, n_questions);
  if (varying[j] > 0) {
    weight = variance_of_z(spread[j], question_information[j]);
  }
  vector[1] information = rep_vector(dot_product(weight, question_information[j]), 1);
  vector[1] total_score = rep_vector(dot_product(weight, score[j]), 1);
  if (n_shared > 0) {
    information += shared_information[j, j];
    total_score += shared_score[j] + shared_information[j, j] * shared_at[j]
            - dot_product(shared_information[4:n_shared, j], common - shared_at[4:n_shared]);
  }
  location_z[j:j] = recentre(location_raw[j:j], location_centre[j], location_sd[j], information,
                             total_score);
  log_jacobian += recentre_log_determinant(location_sd[j], information);

  if (varying[j] > 0) {
    real centre = location_centre[j] + location_sd[j] * location_z[j];
    question_z[varying[j]] = recentre(question_raw[varying[j]], centre, spread[j],
                                      question_information[j], score[j]);
    log_jacobian += recentre_log_determinant(spread[j], question_information[j]);
  }
}

if (n_forecasters > 0) {
  forecaster_z = recentre(forecaster_raw, 0, forecaster_spread, forecaster_information,
                          forecaster_score - linear(forecaster_coupling, bias));
  log_jacobian += recentre_log_determinant(forecaster_spread, forecaster_information);
}
