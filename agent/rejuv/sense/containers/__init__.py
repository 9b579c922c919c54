"""Docker and Podman containers as targets, through the API that both engines serve."""
