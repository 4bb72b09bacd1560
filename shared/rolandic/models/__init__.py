"""Trained models as plain arrays, and their registry."""
