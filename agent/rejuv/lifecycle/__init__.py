"""What a target is going through, as a pure state machine. Start reading at `table`."""
