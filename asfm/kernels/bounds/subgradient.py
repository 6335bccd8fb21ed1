"""The deflected subgradient step that lowers a Lagrangian bound L(u): d ← g + β·d, then u ← u − (L − target)·d / |d|².

The length is Polyak's. Any multipliers give a valid bound, so no step can make one false.
"""

from typing import Protocol

from asfm.kernels.compiler.jit import Floats, Ints, inlined


class Dual(Protocol):
    """A named tuple with u, g, d, and the weight of each entry in |d|²."""

    @property
    def multipliers(self) -> Floats: ...
    @property
    def subgradient(self) -> Floats: ...
    @property
    def direction(self) -> Floats: ...
    @property
    def metric(self) -> Floats: ...


@inlined
def subgradient_step(
    dual: Dual,
    rows: Ints | range,
    excess: float,
    deflection: float,
    box: tuple[float, float],
    least_norm: float,
) -> bool:
    """Step in these rows toward a bound that is `excess` lower, within the box. False if there is no way down."""
    (low, high), u, direction, norm = box, dual.multipliers, dual.direction, 0.0
    for i in rows:
        along = dual.subgradient[i] + deflection * direction[i]
        direction[i] = 0.0 if ((u[i] <= low) if along > 0 else (u[i] >= high)) else along
        norm += dual.metric[i] * direction[i] * direction[i]
    length = excess / max(norm, least_norm) if norm > 0 else 0.0
    if not 0 < length < 1e300:
        return False
    for i in rows:
        u[i] = min(max(u[i] - length * direction[i], low), high)
    return True
