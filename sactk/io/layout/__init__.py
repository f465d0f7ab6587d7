"""Table layouts: assigning roles to columns, and reshaping wide tables."""
