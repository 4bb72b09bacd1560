"""Services: the parts of a deployment, one folder each."""
