"""What is to be fitted: the priors, the parameters, and the designs of the formulas."""
