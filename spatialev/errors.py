"""The exceptions and the warning that every other package raises."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class InputError(ValueError):
    """Bad input. The message names the argument, file, row or station, and what would settle it."""


class FitError(InputError):
    """A record that cannot be fitted.

    Attributes:
        status: The word that a network's table gives for the same cause, such as ``"no_data"``, ``"too_short"``,
            ``"low_coverage"``, ``"constant"`` or ``"not_converged"``.
    """

    def __init__(self, reason: str, status: str = "not_converged") -> None:
        super().__init__(reason)
        self.status = status


class SpatialevWarning(UserWarning):
    """A result stands, but something was left out of it or limits how far it can be trusted."""


def warn(message: str) -> None:
    """Give a :class:`SpatialevWarning` that points to the user's own line, however deep the call."""
    frame: FrameType | None = sys._getframe()
    stacklevel = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("spatialev."):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, SpatialevWarning, stacklevel=stacklevel)


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few names, for a message.

    >>> some(range(8), most=3)
    '0, 1, 2 and 5 more'
    """
    words = [str(name) for name in names]
    text = ", ".join(words[:most])
    n_more = len(words) - most
    if n_more > 0:
        text += f" and {n_more} more"
    return text
