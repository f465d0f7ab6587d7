"""Proper scores, track records and the leaderboard."""
