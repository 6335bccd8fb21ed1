"""What the paper's exact methods assume of f."""

from asfm.errors import AssumptionError
from asfm.solvers.run import Run


def need_gamma(run: Run, size: int) -> float:
    """The γ for sets of up to `size` elements. No promise makes up for an f that is known to decrease on them."""
    size = min(size, run.f.n)
    if not run.f._is_monotone(size):
        raise AssumptionError(
            f"method {run.method!r} needs f to be non-decreasing on sets of up to {size} elements, whatever γ is, "
            f"and {run.source!r} is not: use method='search'"
        )
    return run.need_gamma(size)
