"""Prometheus metrics, the status page and reports."""
