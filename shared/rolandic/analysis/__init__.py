"""What recordings say about a participant or a group, as numbers. ``report`` draws them."""
