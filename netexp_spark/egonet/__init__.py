"""Ego-nets, the circles in them, and friend suggestions."""
