"""What every process has: a home, settings, children, and its metrics."""
