"""A forecast hub in the layout of the hubverse (docs.hubverse.io), read and written."""
