"""Pools of the forecasts that stand, and the other baselines."""
