"""Facility location on points, without a matrix. A benefit is a negated distance, computed when it is needed."""

from typing import NamedTuple

from asfm.kernels.compiler.jit import Floats
from asfm.kernels.families.location.facility import gain_over, raise_to, register_location, subtract_served
from asfm.kernels.family import positive
from asfm.kernels.metrics import Space, distance


@register_location
class PointLocation(NamedTuple):
    space: Space
    weights: Floats
    floor: Floats


@gain_over.register(PointLocation)
def _gain_over(data: PointLocation, best: Floats, element: int) -> float:
    total = 0.0
    for i in range(len(data.weights)):
        total += data.weights[i] * positive(-distance(data.space, i, element) - best[i])
    return total


@raise_to.register(PointLocation)
def _raise_to(data: PointLocation, best: Floats, element: int) -> None:
    for i in range(len(data.weights)):
        best[i] = max(best[i], -distance(data.space, i, element))


@subtract_served.register(PointLocation)
def _subtract_served(data: PointLocation, best: Floats, element: int, part: float, out: Floats) -> None:
    for i in range(len(data.weights)):
        out[i] -= part * (-distance(data.space, i, element) > best[i])
