"""Warnings about input, shown at the user's own line."""

import sys
import warnings


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Python shows a warning once for each line that it points to, so one inside asfm would hide later ones."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("asfm."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
