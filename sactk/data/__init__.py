"""From files to a checked Tournament; simulation; balancing."""
