/**
 * Sum of gamma^(2j) for j from 1 to n: the variance that n steps add to the step after them.
 *
 * Written with sinh, which is even in log gamma, so that gamma = 1 needs no special case.
 */
vector accumulated_variance(vector log_drift, vector n) {
  vector[rows(n)] magnitude = sqrt(square(log_drift) + 1e-20);
  return exp((n + 1) .* log_drift) .* sinh(n .* magnitude) ./ sinh(magnitude);
}
