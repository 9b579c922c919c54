"""Readings and a time in, a Decision out. No I/O, no clock."""
