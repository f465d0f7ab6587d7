"""A trained method at work: on tables, on streams and on a hub's round."""
