"""Slow work, kept away from the window's thread."""
