/**
 * Values with the prior N(centre, spread^2), from parameters that are near N(0, 1) a posteriori.
 *
 * The likelihood of each value is guessed to be exp(score * value - information * value^2 / 2).
 * With no information this is the non-centred form and with much it is the centred one, so
 * sparse and dense questions both sample well. A poor guess costs speed, never correctness.
 * Adds the prior and the Jacobian to the target. A spread of 0 fixes the value.
 */
vector pooled_lp(vector raw, vector centre, vector spread, vector information, vector score) {
  vector[rows(raw)] precision = 1 + information .* square(spread);
  vector[rows(raw)] standard = spread .* (score - information .* centre) ./ precision
                               + raw ./ sqrt(precision);
  target += -0.5 * (dot_self(standard) + sum(log(precision)));
  return centre + spread .* standard;
}
