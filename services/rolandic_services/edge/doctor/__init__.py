"""The checks of ``rolandic doctor``."""
