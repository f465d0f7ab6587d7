"""The product's own arithmetic, for users' lists, arrays and DataFrames."""
