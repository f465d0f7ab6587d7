"""The model's specification: the priors, the parameters, and the designs of the formulas."""
