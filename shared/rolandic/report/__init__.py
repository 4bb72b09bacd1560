"""Self-contained HTML reports: their parts, their look, and the figures of each analysis."""
