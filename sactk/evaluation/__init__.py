"""Scores, baselines, cross-validation and the synthetic study."""
