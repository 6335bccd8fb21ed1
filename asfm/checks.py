"""Checks of single arguments."""

import numbers

from asfm.errors import InputError

# The built-in types come first, since a test for an abstract one takes ten times as long.
_WHOLE, _REAL = (int, numbers.Integral), (float, numbers.Real)


def whole(value: object, name: str, least: int = 0) -> int:
    """`value` as an int that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, _WHOLE):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    return int(value)


def size(k: object, n: int) -> int:
    """`k` as a number of candidates to choose among n."""
    if (count := whole(k, "k")) > n:
        raise InputError(f"k is {k}, but there are only {n} candidates")
    return count


def non_negative(value: object, name: str) -> float:
    """`value` as a float that is at least 0. It may be infinite."""
    if isinstance(value, bool) or not isinstance(value, _REAL) or not float(value) >= 0:
        raise InputError(f"{name} must be a number that is at least 0, not {value!r}")
    return float(value)


def ratio(value: object, name: str = "gamma") -> float:
    """`value` as a submodular ratio."""
    if isinstance(value, bool) or not isinstance(value, _REAL) or not 0 < float(value) <= 1:
        raise InputError(f"{name} must be a number in (0, 1], not {value!r}")
    return float(value)


def one_of(value: object, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}: choose one of {', '.join(choices)}")
    return value


def usable_cores() -> int:
    """The cores that this process may use, a container's quota counted."""
    import loky  # slow to import

    return loky.cpu_count()


def threads(value: object) -> int:
    """`value` as a number of threads, where −1 stands for every core."""
    return usable_cores() if value == -1 else whole(value, "threads (or -1)", 1)
