"""Model formulas: parsing, checks against the data, and design matrices."""
