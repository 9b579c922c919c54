"""From the pages that applications export for Prometheus to signals. Nothing here does I/O."""
