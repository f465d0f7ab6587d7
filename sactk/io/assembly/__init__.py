"""From tables of text, whose roles are assigned, to a checked tournament."""
