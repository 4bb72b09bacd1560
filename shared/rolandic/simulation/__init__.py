"""A simulated participant, whose effects are known because they were planted."""
