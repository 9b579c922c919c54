"""Restart aging services at the cheapest safe moment.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rejuv.decide.controller import Controller
    from rejuv.decide.decision import Decision

__all__ = ["Controller", "Decision"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts without numpy.
    if name == "Controller":
        from rejuv.decide.controller import Controller

        return Controller
    if name == "Decision":
        from rejuv.decide.decision import Decision

        return Decision
    raise AttributeError(f"module 'rejuv' has no attribute {name!r}")
