"""Seeded closed-loop worlds, in which the Controller is compared with hand-made rules."""
