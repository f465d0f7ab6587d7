"""Simulated tournaments, with the truth kept."""
