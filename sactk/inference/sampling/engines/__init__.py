"""What runs the Stan program. Only `embedded` and `cmdstan` know a Stan library."""
