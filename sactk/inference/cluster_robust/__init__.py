"""What clustering by forecaster and by related questions adds to the variances."""
