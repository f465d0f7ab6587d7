"""Parsing of files and DataFrames, as people keep them, into typed columns. A module per kind."""
