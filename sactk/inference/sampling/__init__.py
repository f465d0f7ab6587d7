"""The sampling step: posterior draws of the parameters, from Stan."""
