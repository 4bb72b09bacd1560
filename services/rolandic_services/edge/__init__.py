"""The agent in each lab: LSL in, one numbered sequence out, decisions back onto LSL."""
