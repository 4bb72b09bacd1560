"""The sensorimotor rhythm, and the gate that waits for it."""
