"""Writes every session from the log into a recording."""
