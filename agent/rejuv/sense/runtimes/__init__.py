"""The heaps of garbage-collected runtimes, which fill long before a host's memory does."""
