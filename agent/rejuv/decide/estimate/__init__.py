"""What is measured and fitted: the figures that the policies decide from."""
