"""From labelled recordings to a model with an honest accuracy."""
