"""From the labels in a constraint to positions."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Ints
from asfm.objectives.inputs.frames import as_column, is_scalar


class LabelIndex:
    def __init__(self, labels: tuple[Hashable, ...]) -> None:
        self.n, self._labels = len(labels), labels
        self._positions: dict[Hashable, list[int]] = {}

    def mask(self, labels: object, name: str) -> Bools:
        marks = np.zeros(self.n, np.bool_)
        marks[self.positions(labels, name)] = True
        return marks

    def positions(self, given: object, name: str) -> Ints:
        """Sorted, and without repeats."""
        given = as_column(given)
        if isinstance(given, np.ndarray) and given.dtype.kind not in "mM":
            given = given.tolist()
        labels = [] if given is None else [given] if is_scalar(given) else list(given)
        if _is_mask(given, labels, self.n):
            raise InputError(
                f"{name} looks like a mask of zeros and ones, but it takes labels: "
                "list each wanted label once, such as [label for label, on in zip(f.labels, mask) if on]"
            )
        return np.array(sorted({self._position(label, name) for label in labels}), np.int64)

    def _position(self, label: object, name: str) -> int:
        if not self._positions:
            for position, known in enumerate(self._labels):
                self._positions.setdefault(known, []).append(position)
        found = self._positions.get(label, []) if isinstance(label, Hashable) else []
        # True equals 1, so a short mask would pass for the labels 0 and 1.
        if not found or isinstance(label, bool | np.bool_) != isinstance(self._labels[found[0]], bool):
            examples = ", ".join(map(repr, self._labels[:3]))
            raise InputError(f"{name} names {label!r}, which is not a label; the labels begin {examples}")
        if len(found) > 1:
            raise InputError(f"{name} names {label!r}, which is the label of {len(found)} candidates")
        return found[0]


def _is_mask(given: object, labels: list[object], n: int) -> bool:
    """Whether there is a flag for each candidate, or a mapping to flags of which some are off."""
    if isinstance(given, Mapping):
        return _are_flags(given.values()) and not all(given.values())
    return len(labels) == n and _are_flags(labels) and len(set(labels)) < n


def _are_flags(entries: Iterable[object]) -> bool:
    return all(isinstance(entry, int | float | np.number | np.bool_) and entry in (0, 1) for entry in entries)
