"""The beliefs, given the parameters: sufficient statistics, smoothing and filtering."""
