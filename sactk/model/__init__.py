"""Formulas, priors, Stan, calibration, the live filter, and the fitted model."""
