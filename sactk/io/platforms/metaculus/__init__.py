"""Metaculus's exports."""
