"""What a fit shows its user: tables, checks and a summary."""
