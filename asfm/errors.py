"""The two errors that asfm raises on purpose."""


class InputError(ValueError):
    """An argument cannot be used. The message names it, with the row and column or the constraints at fault."""

    _infeasible = False


def infeasible(message: str) -> InputError:
    """The error for arguments that are well formed, but that no set meets."""
    error = InputError(message)
    error._infeasible = True
    return error


def is_infeasible(error: InputError) -> bool:
    return error._infeasible


class AssumptionError(ValueError):
    """γ or monotonicity is unknown where a method needs it, or a value seen on the way contradicts it.

    `sets` holds the sets, as tuples of positions, whose values show the contradiction.
    """

    def __init__(self, message: str, sets: tuple[tuple[int, ...], ...] = ()) -> None:
        super().__init__(message)
        self.sets = sets
