"""From band powers to the brain's state."""
