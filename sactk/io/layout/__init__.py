"""Which column of a table has which role, and tables of other shapes than ours."""
