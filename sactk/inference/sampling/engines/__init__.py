"""The engines that run the Stan program. Only `embedded` and `cmdstan` import a Stan library."""
