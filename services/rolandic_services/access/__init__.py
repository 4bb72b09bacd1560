"""Who may get in: sites, users, and their keys and certificates."""
