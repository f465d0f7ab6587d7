"""A guess at the posterior. It makes sampling faster, and cannot change what Stan samples."""
