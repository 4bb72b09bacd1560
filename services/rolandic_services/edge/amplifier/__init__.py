"""From what LSL senders do to clean samples, gaps and markers."""
