"""`sactk.read` from start to end, and its account of what it read."""
