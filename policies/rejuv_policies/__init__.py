"""The mathematics of software rejuvenation, one module a model. No I/O, no clock.

Import the model you need: `from rejuv_policies import control_limit`. Only what a module lists
in `__all__` is public. Times are in any one unit.
"""

from rejuv_policies._numbers import ParameterError

__all__ = ["ParameterError"]
