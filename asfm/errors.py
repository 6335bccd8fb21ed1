"""The two errors that asfm raises on purpose."""

from collections.abc import Callable


class InputError(ValueError):
    """An argument is invalid. The message names it, with the row and column or the constraints at fault."""

    _infeasible = False


ErrorAt = Callable[[int, str], InputError]  # makes the error for the entry at an index, given the reason


def infeasible(message: str) -> InputError:
    """The error for arguments that are well formed, but that no set meets."""
    error = InputError(message)
    error._infeasible = True
    return error


def is_infeasible(error: InputError) -> bool:
    return error._infeasible


class AssumptionError(ValueError):
    """A method needs γ or monotonicity and it is not known, or a computed value contradicts it.

    Args:
        message: What is missing or contradicted.
        sets: The sets, as tuples of positions, whose values show the contradiction. Kept as the attribute `sets`.
    """

    def __init__(self, message: str, sets: tuple[tuple[int, ...], ...] = ()) -> None:
        super().__init__(message)
        self.sets = sets
