"""Asking a runtime what it holds. Each module checks that a process is its kind before it asks."""
