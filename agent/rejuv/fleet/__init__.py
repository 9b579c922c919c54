"""Groups of replicas: taking turns, pooling what is learned, and the redundancy model.

Nothing is imported here, so that the command line can read `status` without numpy or HTTP.
"""
