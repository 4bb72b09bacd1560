"""A session's sequence and the decisions that answer it, the hub's or the edge's own."""
