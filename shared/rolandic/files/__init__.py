"""Recordings, read from the formats that labs keep."""
