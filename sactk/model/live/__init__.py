"""Probabilities for new forecasts, from a trained model and without Stan."""
