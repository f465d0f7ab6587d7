"""A reader for each platform's own layout."""
