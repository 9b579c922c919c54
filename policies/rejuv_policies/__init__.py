"""The mathematics of software rejuvenation, one module a model. No I/O, no clock."""
