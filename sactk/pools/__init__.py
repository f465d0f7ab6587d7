"""Aggregators that work on the standing forecasts, with no state-space model."""
