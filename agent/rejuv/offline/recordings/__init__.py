"""Readers of the history that people already have."""
