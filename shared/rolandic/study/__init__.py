"""A study: its file, its blocks, and how their trials are run."""
