"""The participant's screen: a page, and the server in the edge that drives it."""
