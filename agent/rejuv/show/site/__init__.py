"""The status page: the list of targets, and each one's detail. Imported on first use."""
