"""What is measured and fitted about a target. Nothing here chooses a moment to act."""
