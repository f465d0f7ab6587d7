"""Input and output: reading users' files into a tournament, and writing files."""
