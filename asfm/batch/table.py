"""Many results as one table of text."""

from collections.abc import Iterable

from asfm.errors import InputError
from asfm.result import Result
from asfm.text import one_line, printable

_HEADER: tuple[str, ...] = ("problem", "status", "value", "bound", "gap", "seconds", "method", "selected")
_ALIGNMENT = "<<>>>><<"  # numbers to the right
_MOST_LABELS = 10


def results_table(results: Iterable[Result], names: Iterable[object] | None = None) -> str:
    """Format results as a text table, one line each: status, value, bound, gap, time, method, and labels or error.

    Args:
        results: The results, as from `solve_many`.
        names: A name for each result. One whose name is None is shown by its position.
    """
    results = list(results)
    names = [None] * len(results) if names is None else list(names)
    if len(names) != len(results):
        raise InputError(f"there are {len(names)} names for {len(results)} results")
    rows = [_HEADER]
    for position, (name, result) in enumerate(zip(names, results, strict=True)):
        cells = one_line(position if name is None else name), result.status, *_cells(result)
        rows.append(tuple(map(printable, cells)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = "  ".join(f"{{:{side}{width}}}" for side, width in zip(_ALIGNMENT, widths, strict=True))
    return "\n".join(line.format(*row).rstrip() for row in rows)


def _cells(result: Result) -> tuple[str, ...]:
    if result.error is not None:
        return "", "", "", "", "", one_line(result.error)
    labels = ", ".join(map(one_line, result.labels[:_MOST_LABELS]))
    if len(result.labels) > _MOST_LABELS:
        labels += f" and {len(result.labels) - _MOST_LABELS} more"
    numbers = f"{result.value:.10g}", f"{result.bound:.10g}", f"{100 * result.gap:.3g}%"
    return *numbers, f"{result.stats.seconds:.3f}", result.method, labels
