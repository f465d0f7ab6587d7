"""The steps of `sactk.read`, and the description of what it read."""
