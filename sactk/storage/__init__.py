"""Saved files: the container, and the schema of each format version. See docs/saving.md."""
