"""Times the real path from outside, beside its references."""
