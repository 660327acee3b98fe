"""The package's own warning and error."""

import sys
import warnings
from types import FrameType


class RDWarning(UserWarning):
    """The fit ran, but something about the data deserves a look before publishing."""


class CertificationError(RuntimeError):
    """No weights with a finite, proven bias were found, so no interval is reported."""


def warn(message: str, category: type[Warning] = RDWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("sklearn_rdd."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
