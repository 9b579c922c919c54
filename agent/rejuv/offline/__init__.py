"""History readers, replay and simulated worlds."""
