"""Whether to trust a fit: checks of the sampler, the forecasts, the people and the outcomes."""
