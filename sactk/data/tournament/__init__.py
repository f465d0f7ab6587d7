"""A checked tournament: its tables, and the arrays that the rest of the package works on."""
