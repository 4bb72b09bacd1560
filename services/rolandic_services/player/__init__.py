"""Recordings and simulated participants as live LSL streams."""
