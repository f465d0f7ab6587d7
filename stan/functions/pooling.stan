/*
 * Pooled values, centre + spread * z with z ~ N(0, 1), from raw parameters that are near N(0, 1)
 * a posteriori. docs/derivations.md has the algebra.
 *
 * The likelihood of each value is guessed to be exp(score * value - information * value^2 / 2).
 * With no information this is the non-centred form and with much it is the centred one, so
 * sparse and dense questions both sample well. A poor guess costs speed, never correctness.
 */

/** A posteriori, if the guess is right. */
vector variance_of_z(real spread, vector information) {
  return inv(1 + information * square(spread));
}

/**
 * @param raw What the sampler moves
 * @param centre, spread The prior's mean and sd. A spread of 0 fixes the value.
 * @param information, score The guess at the likelihood
 * @return z
 */
vector recentre(vector raw, real centre, real spread, vector information, vector score) {
  vector[rows(raw)] variance = variance_of_z(spread, information);
  return spread * (score - information * centre) .* variance + raw .* sqrt(variance);
}

/** The log determinant of the map from raw to z. */
real recentre_log_determinant(real spread, vector information) {
  return 0.5 * sum(log(variance_of_z(spread, information)));
}
