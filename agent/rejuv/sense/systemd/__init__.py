"""Units as targets: what systemctl and the journal say about them."""
