"""Runs neighbouring stages on Kafka with Faust, and keeps its own place in the log."""
