"""The base class of the objectives, and how they are pickled."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives import migration
from asfm.objectives.inputs.arrays import as_positions
from asfm.objectives.inputs.frames import row_index
from asfm.objectives.inputs.types import Labels
from asfm.objectives.parts import Parts, Scores

_NEWEST_VERSION = 2  # of a pickle; it is 1 unless the objective has merged clients
_SMALL = 1e5  # candidates times the width of a state


class Objective:
    """A function f on the subsets of `n` candidates. Build one of the subclasses; do not derive your own.

    Attributes:
        n: The number of candidates.
        labels: Their labels, by default 0 to n − 1.
    """

    n: int
    labels: Labels
    # The entries of the definition that follow from the others or affect no answer.
    _INCIDENTAL: ClassVar[tuple[str, ...]] = ("unit",)
    # The clients' labels, if they have any. They serve only for messages, and are not pickled.
    _row_labels: Sequence[Hashable] | None = None

    def __call__(self, positions: Iterable[int]) -> float:
        """The value of f on a set.

        Args:
            positions: The set's members, as positions from 0 to n − 1.
        """
        return self._utility(as_positions(positions, self.n))

    def gains(self, positions: Iterable[int] = ()) -> Floats:
        """The marginal gain f(S ∪ {j}) − f(S) of each candidate j, which is 0 for members of S.

        Args:
            positions: The members of S, as positions from 0 to n − 1.
        """
        members = np.zeros((1, self.n), np.bool_)
        members[0, as_positions(positions, self.n)] = True
        with self._parts().opened() as f:
            return f.kernel.gains(members)[1][0]

    def gamma_bound(self, size: int | None = None) -> float:
        """A lower bound on the submodular ratio γ, or 0 if none is known. Above 0, f is also non-decreasing.

        Args:
            size: The bound need hold only on sets of at most this many elements; by default on all.
        """
        return self._parts().shape.gamma(self.n if size is None else min(checks.whole(size, "size"), self.n))

    def __add__(self, other: object) -> "Objective":
        """The sum of two objectives over the same candidates. Adding 0 changes nothing, so that `sum` works."""
        from asfm.objectives.sums.sums import added  # which derives from this class

        if isinstance(other, Objective):
            return added(self, other)
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: object) -> "Objective":
        """f times a number that is at least 0."""
        from asfm.objectives.sums.sums import multiplied

        return multiplied(self, factor) if isinstance(factor, numbers.Real) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__
    __array_ufunc__ = None  # so that a NumPy number leaves the product to `__rmul__`

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n})"

    def __getstate__(self) -> dict[str, object]:
        return {"version": 1, "attributes": _public(vars(self)), "definition": self._definition}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "n" in state:
            state = {"version": 1, "attributes": _public(state), "definition": migration.definition_of(state)}
        if (version := state["version"]) > _NEWEST_VERSION:
            raise InputError(f"this objective was pickled in version {version} of the format: upgrade asfm")
        vars(self).update(state["attributes"])
        self._define(**{name: _writable(value) for name, value in state["definition"].items()})

    def _define(self, **definition: Any) -> None:
        """Store the plain data that define f. Their names are a stored format: add new ones, but rename none."""
        self._definition = definition
        self._derive(**definition)

    def _derive(self, *args: Any, **kwargs: Any) -> None:
        """Compute everything else that the objective holds from its definition."""
        raise NotImplementedError

    def _name_rows(self, table: object) -> Self:
        """Take the clients' labels from a DataFrame's index."""
        self._row_labels = row_index(table)
        return self

    def _row_label(self, row: int) -> Hashable:
        label = row if self._row_labels is None else self._row_labels[row]
        return label.item() if isinstance(label, np.generic) else label

    def _parts(self) -> Parts:
        raise NotImplementedError

    def _identity(self) -> tuple[object, ...]:
        """The data that identify the objective in a checkpoint. Their order is a stored format too."""
        data = (value for name, value in self._as_given().items() if name not in self._INCIDENTAL)
        return (type(self).__name__, self.labels, *data)

    def _as_given(self) -> dict[str, Any]:
        """The definition, with a row for each client even if equal ones are merged."""
        return self._definition

    def _utility(self, members: Ints) -> float:
        scores = self._parts().scores
        return cancelled(scores.of(members) + scores.shift, scores, members)


def cancelled(value: float, scores: Scores, members: Ints) -> float:
    """A set's value, but 0 for the empty set if its score cancels the shift up to rounding.

    The two are sums over the same clients or terms, but in another order, or before and after clients are merged.
    """
    return 0.0 if not len(members) and abs(value) < 1e-13 * abs(scores.shift) else value


def _writable(value: object) -> object:
    """A cluster may deliver read-only arrays, for which every kernel would be compiled again."""
    if type(value) is tuple:
        return tuple(map(_writable, value))
    return np.array(value) if isinstance(value, np.ndarray) and not value.flags.writeable else value


def _public(attributes: dict[str, object]) -> dict[str, object]:
    return {name: value for name, value in attributes.items() if not name.startswith("_")}


def parts_of(f: object, name: str = "f") -> Parts:
    """The solvers' view of an argument that must be an objective."""
    return require_objective(f, name)._parts()


def parts_to_evaluate(f: Any) -> Parts:
    """Parts for evaluation only: just `scores` and `kernel` will be used.

    A small objective caches them, since making them takes as long as using them. A large one does not: they refer back
    to it, and that cycle would delay the release of its memory.
    """
    parts: Parts = vars(require_objective(f)).get("_kept_parts") or f._parts()
    if parts.n * parts.kernel.width <= _SMALL and not parts.black_box:
        f._kept_parts = parts
    return parts


def require_objective(f: object, name: str = "f") -> Objective:
    if not isinstance(f, Objective):
        hint = "wrap a function in Oracle" if callable(f) else "wrap a matrix in FacilityLocation or the like"
        raise InputError(f"{name} must be an objective, not {type(f).__name__}: {hint}")
    return f
