"""Channels, units, causal filters and windowed features."""
