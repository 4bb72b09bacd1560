"""From filtered signals to the features of a sliding window."""
