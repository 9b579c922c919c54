"""Find a target, read its signals, notice that it ended and why."""
