"""Store and forward: the spool, and its way to the hub."""
