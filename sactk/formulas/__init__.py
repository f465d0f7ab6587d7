"""From formula text to design matrices."""
