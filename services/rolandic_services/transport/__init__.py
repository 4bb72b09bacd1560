"""Reaching Kafka and LSL."""
