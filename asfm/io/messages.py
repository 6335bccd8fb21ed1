"""Lists, counts and suggestions, worded for errors and warnings."""

import difflib
from collections.abc import Iterable


def nearest(name: str, known: Iterable[object]) -> str:
    """A "did you mean" suffix for a message, or "" if no known name is close."""
    spelled = {str(one).casefold(): str(one) for one in known}
    close = difflib.get_close_matches(name.casefold(), spelled, n=1)
    return f" (did you mean {spelled[close[0]]!r}?)" if close else ""


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, for a message."""
    shown: list[str] = []
    for name in names:
        if len(shown) == most:
            return ", ".join([*shown, "..."])
        shown.append(repr(name if not isinstance(name, str) or len(name) <= 40 else name[:37] + "..."))
    return ", ".join(shown)


def counted(count: int, noun: str) -> str:
    """A count and its noun, for a message."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
