"""What travels between the services, and the rules for reading it."""
