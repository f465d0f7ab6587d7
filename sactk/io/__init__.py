"""From users' files to a tournament, and back to files."""
