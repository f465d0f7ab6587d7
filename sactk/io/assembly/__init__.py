"""Assembly of a checked tournament from tables of text whose columns have their roles."""
