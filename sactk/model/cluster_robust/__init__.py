"""What clustering by forecaster adds to the variance of effects and beliefs."""
