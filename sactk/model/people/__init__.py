"""Counting people: the doubt that comes from forecasts by one person being alike."""
