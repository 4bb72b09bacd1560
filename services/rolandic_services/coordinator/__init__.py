"""Runs the study: its database, its sessions, the HTTP API and the console."""
