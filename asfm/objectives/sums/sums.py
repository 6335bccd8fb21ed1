"""Sums and multiples of objectives: what `f + g` and `c * f` make."""

import contextlib
import functools
import math
import numbers
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from asfm.errors import InputError
from asfm.kernels.bounds.concave import ConcaveBound
from asfm.kernels.compiler.bundles import Mixed
from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.returns.influence import InfluenceData
from asfm.kernels.families.sums.sums import Added
from asfm.objectives.base import Objective
from asfm.objectives.common.covering import together
from asfm.objectives.common.storage import no_columns
from asfm.objectives.inputs.alignment import Axis, is_shuffled
from asfm.objectives.inputs.arrays import Unlabelled
from asfm.objectives.inputs.frames import is_from
from asfm.objectives.inputs.types import Labels
from asfm.objectives.inputs.warn import warn
from asfm.objectives.parts import BlackBox, Bottleneck, Kernel, Parts, Poll, Scores, Shape, Unmet
from asfm.objectives.sums.bounds import Terms, own_method, side_by_side, summed_bound, summed_model
from asfm.objectives.sums.modular import Modular
from asfm.objectives.sums.stacking import stacked
from asfm.objectives.twins import common_refinement


def added(one: Objective, other: Objective) -> "Sum":
    return Sum(_terms_of(one) + _terms_of(other))


def multiplied(f: Objective, factor: numbers.Real) -> "Sum":
    if isinstance(factor, bool) or not 0 <= float(factor) < math.inf:
        raise InputError(
            f"an objective's factor must be finite and at least 0, not {factor!r}: "
            "for a penalty, add a Modular with negative values"
        )
    return Sum([(float(factor) * own, term) for own, term in _terms_of(f)])


def _terms_of(f: Objective) -> list[tuple[float, Objective]]:
    if isinstance(f, Sum):
        return list(f._terms)
    if isinstance(f._parts().structure, Bottleneck):
        raise InputError(f"{f!r} is decided by one distance, and cannot be added to or multiplied")
    if f._parts().scores.cost is not None:
        raise InputError(
            f"{f!r} states a cost, and cannot be part of a sum of benefits. For a PMedian, give `opening` for a cost "
            "on each site, scale its `demand`, or use FacilityLocation on savings"
        )
    return [(1.0, f)]


class Sum(Objective):
    """Objectives over the same candidates, each times a factor. Make one with `+` and `*`."""

    def __init__(self, terms: list[tuple[float, Objective]]) -> None:
        self.labels, objectives = aligned([f for _, f in terms], "the parts of a sum")
        if any(not 1e-150 < factor < 1e20 and factor for factor, _ in terms):
            raise InputError(
                "an objective's factor must be 0, or between 1e-150 and 1e20: scale its data instead"
            )
        self._define(terms=tuple(zip((factor for factor, _ in terms), objectives, strict=True)))

    def _derive(self, terms: tuple[tuple[float, Objective], ...]) -> None:
        self.n, self._terms = len(self.labels), terms
        self._live = [term for term in terms if term[0]] or [(1.0, Modular(np.zeros(self.n)))]

    @functools.cached_property
    def _stacked(self) -> list[tuple[float, Objective]]:
        """The terms as solvers see them. The first is the one whose relaxation can be used."""
        return sorted(stacked(self._live, self.labels), key=lambda term: _place(term[1]._parts()))

    def __repr__(self) -> str:
        return " + ".join(repr(f) if factor == 1 else f"{factor:g} * {f!r}" for factor, f in self._terms)

    def _utility(self, members: Ints) -> float:
        return math.fsum(factor * f._utility(members) for factor, f in self._live)

    def _parts(self) -> Parts:
        terms = [(factor, f._parts()) for factor, f in self._stacked]
        if len(terms) == 1 < len(self._live):
            return terms[0][1]._replace(origin=self, unmet=self._unmet())
        gain_work = sum(f.kernel.gain_work for _, f in terms)
        return self._around([(factor, _with_cheap_pushes(f, gain_work)) for factor, f in terms])

    def _unmet(self) -> tuple[Unmet, ...]:
        return tuple(unmet for _, f in self._live for unmet in f._parts().unmet)

    def _around(self, terms: Terms) -> Parts:
        shape, box = summed_shape(terms), shared_black_box(terms)
        session = shared_session(terms, self._around)
        monotone = shape.is_monotone(self.n)
        scores = summed_scores(terms, monotone)
        needs = [f.needs for _, f in terms if f.needs]
        return Parts(
            self,
            self.n,
            self.labels,
            scores,
            summed_kernel(terms),
            shape,
            bound=None
            if session or (box and shape.gamma(self.n))
            else summed_bound(terms, scores.unit, monotone),
            compact=summed_model(terms),
            black_box=box,
            twins=shared_twins(terms),
            needs=functools.partial(together, needs) if len(needs) == len(terms) else None,
            unmet=self._unmet(),
            multiple=self._terms[0] if len(self._terms) == 1 and self._terms[0][0] else None,
            session=session,
        )


def shared_session(
    terms: Terms, around: Callable[[Terms], Parts]
) -> Callable[[Poll], AbstractContextManager[Parts]] | None:
    """`Parts.session`: opens every term, and makes the parts `around` them."""

    @contextlib.contextmanager
    def session(poll: Poll) -> Iterator[Parts]:
        with contextlib.ExitStack() as held:
            yield around([(factor, held.enter_context(f.opened(poll))) for factor, f in terms])

    return session if any(f.session for _, f in terms) else None


def shared_black_box(terms: Terms) -> BlackBox | None:
    if not (boxes := [f.black_box for _, f in terms if f.black_box]):
        return None
    return BlackBox(
        all(one.batched for one in boxes),
        lambda: sum(one.calls() for one in boxes),
        takes=lambda members: all(one.takes(members) for one in boxes),
        call_work=sum(one.call_work or 0.0 for one in boxes) or None,
        failure=lambda: next(filter(None, (one.failure() for one in boxes)), None),
    )


def shared_twins(terms: Terms) -> Callable[[], Ints] | None:
    """`Parts.twins`: the candidates that are twins in every term."""
    finders = [f.twins for _, f in terms if f.twins]
    return (lambda: common_refinement(*(find() for find in finders))) if len(finders) == len(terms) else None


def _with_cheap_pushes(f: Parts, gain_work: float) -> Parts:
    """Sparse influence updates every gain at each push. That does not pay if the sum's gains read a column anyway."""
    data = f.kernel.data
    if not isinstance(data, InfluenceData) or not len(data.targets.rows):
        return f
    m, work = len(data.targets.start) - 1, 6 + 0.6 * len(data.targets.rows) / f.n
    if gain_work < 0.5 * work:
        return f
    data = InfluenceData(data.columns, no_columns(m), np.append(data.empty[:m], 0.0))
    return f._replace(kernel=Kernel(data, m + 1, work, 2 * work, in_place=True))


def _has_relaxation(f: Parts) -> bool:
    return type(own_method(f, 1)) is ConcaveBound


def _place(f: Parts) -> tuple[bool, float]:
    return not _has_relaxation(f), -f.kernel.gain_work


def _pliancy(f: Objective) -> int:
    """Other terms name the candidates before a Modular, which can be reordered, and one from a RangeIndex is last."""
    return 1 + is_from(f._index.labels, "pandas", "RangeIndex") if isinstance(f, Modular) else 0


def aligned(objectives: list[Objective], name: str) -> tuple[Labels, list[Objective]]:
    """The labels that objectives share, and the objectives in their order. Errors call them by `name`."""
    labels = _common_labels(sorted(objectives, key=_pliancy), name)
    return labels, [_in_order(f, labels, name) for f in objectives]


def _common_labels(objectives: list[Objective], name: str) -> Labels:
    first = next((f for f in objectives if not isinstance(f.labels, Unlabelled)), objectives[0])
    for f in objectives:
        if f.n != first.n:
            raise InputError(
                f"{name} must have the same candidates, but {first!r} and {f!r} differ in number"
            )
    if first is not objectives[0] and isinstance(first, Modular) and is_shuffled(Axis(first.labels)):
        warn(
            f"the labels of {first!r} are the positions out of order, and {objectives[0]!r} has none: its values "
            "are added in the order given. If the labels are positions, sort them first"
        )
    return first.labels


def _in_order(f: Objective, labels: Labels, name: str) -> Objective:
    """The term, if it has these labels or none; a Modular also in another order."""
    f = f._in_order(labels) if isinstance(f, Modular) else f
    if isinstance(f.labels, Unlabelled) or f.labels == labels:
        return f
    same = len(set(labels)) == len(labels) and set(f.labels) == set(labels)
    at = next(at for at in range(f.n) if f.labels[at] != labels[at])
    raise InputError(
        f"{name} must have the same labels{' in the same order' * same}, but at position {at} "
        f"one has {labels[at]!r} and {f!r} has {f.labels[at]!r}"
    )


def summed_scores(terms: Terms, monotone: bool) -> Scores:
    def each(members: Ints) -> list[float]:
        return [factor * f.scores.of(members) for factor, f in terms]

    shifts = [factor * f.scores.shift for factor, f in terms]
    ceiling = sum(factor * abs(f.shape.ceiling(np.arange(f.n), f.n)) for factor, f in terms if f.scores.unit)
    integral = all(f.scores.unit and factor.is_integer() for factor, f in terms) and ceiling < 2**48

    def cancellation_error(members: Ints) -> float:
        return 2e-15 * sum(map(abs, [*each(members), *shifts]))

    return Scores(
        lambda members: math.fsum(each(members)),
        shift=math.fsum(shifts),
        unit=float(integral),
        noise=sum(factor * f.scores.noise for factor, f in terms),
        cancellation_error=None if integral or (monotone and min(shifts) >= 0) else cancellation_error,
    )


def summed_kernel(terms: Terms) -> Kernel:
    kernels = [f.kernel for _, f in terms]
    width = sum(kernel.width for kernel in kernels)
    is_closed = any(f.session for _, f in terms)  # a user's function has no data until its session is opened
    return Kernel(
        () if is_closed else Added(Mixed(side_by_side(terms)), np.array([factor for factor, _ in terms])),
        width,
        sum(kernel.gain_work for kernel in kernels),
        sum(kernel.push_work for kernel in kernels) + 0.1 * width,
        # A relaxation may read the whole path, which a folded stack lacks.
        in_place=all(kernel.in_place for kernel in kernels) and not _has_relaxation(terms[0][1]),
        small=min(kernel.small for kernel in kernels),
        member_work=sum(kernel.member_work for kernel in kernels),
    )


def summed_shape(terms: Terms) -> Shape:
    shapes = [f.shape for _, f in terms]

    def ceiling(allowed: Ints, size: int) -> float:
        parts = [factor * f.shape.ceiling(allowed, size) for factor, f in terms]
        return -math.inf if -math.inf in parts else sum(parts) + 1e-14 * sum(map(abs, parts))

    return max(shapes, key=lambda shape: shape.least_size)._replace(
        gamma=lambda size: min(shape.gamma(size) for shape in shapes),
        ceiling=ceiling,
        is_monotone=lambda size: all(shape.is_monotone(size) for shape in shapes),
        is_submodular=lambda size: all(one.is_submodular(size) or one.gamma(size) == 1 for one in shapes),
        promised=any(shape.promised for shape in shapes),
        exact_size=any(shape.exact_size for shape in shapes),
        self_limiting=any(shape.self_limiting for shape in shapes),
    )
