"""Wiring: the sweep, signals, systemd notification and the control socket."""
