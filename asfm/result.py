"""What a run returns."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from html import escape
from typing import Literal, NamedTuple

from asfm.errors import InputError
from asfm.text import one_line, printable

Status = Literal["optimal", "within_gap", "time_limit", "memory_limit", "interrupted", "heuristic", "failed"]

_VERDICTS = {
    "optimal": "proved optimal",
    "within_gap": "proved to be within the gap asked for",
    "time_limit": "not proved: the time limit was reached",
    "memory_limit": "not proved: the memory limit was reached",
    "interrupted": "not proved: the run was interrupted",
    "heuristic": "not proved: a heuristic's answer",
    "failed": "no answer",
}


def relative_gap(value: float, bound: float) -> float:
    """|bound − value| / |value|: 0 where they meet, and infinite where the value is 0 or infinite."""
    if value == bound:
        return 0.0
    return abs(bound - value) / abs(value) if value and math.isfinite(value) else math.inf


@dataclass(frozen=True)
class Solution:
    """One set and its value.

    Attributes:
        selected: Its sorted positions.
        labels: Their labels.
        value: Its value, as in `Result`.
    """

    selected: tuple[int, ...]
    labels: tuple[Hashable, ...]
    value: float


class Point(NamedTuple):
    """The best value and the bound at one moment of a run."""

    seconds: float
    value: float
    bound: float


@dataclass(frozen=True)
class Progress:
    """What `callback` receives: the best set so far, and the bound.

    Attributes:
        selected: The sorted positions of the best set so far.
        labels: Their labels.
        value: Its value.
        bound: No feasible set is better than this.
        gap: |bound − value| / |value|.
        seconds: The time since the run began, without compilation.
    """

    selected: tuple[int, ...]
    labels: tuple[Hashable, ...]
    value: float
    bound: float
    gap: float
    seconds: float


@dataclass(frozen=True)
class Stats:
    """What a run cost.

    Attributes:
        seconds: The run's time, without compilation.
        nodes: The number of search nodes.
        evaluations: The values and gains computed; for an `Oracle`, the sets that its function was given.
        bips: The number of integer programs solved.
        cuts: The number of cuts generated.
    """

    seconds: float = 0.0
    nodes: int = 0
    evaluations: int = 0
    bips: int = 0
    cuts: int = 0


@dataclass(frozen=True)
class Result:
    """The best set found, and what is proved about it.

    Attributes:
        selected: The sorted positions of the best set.
        labels: Their labels.
        value: The value of `selected`; for `PMedian`, its total cost. From `solve_target`, what the set costs.
        bound: No feasible set is better than this, whatever stopped the run.
        gap: |bound − value| / |value|.
        status: Why the run ended.
        gamma: The γ that the proof rests on, or None if it rests on none.
        gamma_proved: False if the proof rests on a promise of yours: a γ, or an `Oracle`'s monotonicity.
        method: The method that ran.
        solutions: The `top` best sets, best first.
        incumbents: Each improving set in turn.
        history: (seconds, value, bound) over time.
        stats: What the run cost.
        error: In a batch, why the problem failed.
        reached: From `solve_target`, the value of f that the set reaches; otherwise None.
    """

    selected: tuple[int, ...]
    labels: tuple[Hashable, ...]
    value: float
    bound: float
    gap: float
    status: Status
    gamma: float | None
    gamma_proved: bool
    method: str
    solutions: tuple[Solution, ...] = field(default=(), repr=False)
    incumbents: tuple[Solution, ...] = field(default=(), repr=False)
    history: tuple[Point, ...] = field(default=(), repr=False)
    stats: Stats = Stats()
    error: str | None = None
    reached: float | None = None

    def frequencies(self, among: Literal["solutions", "incumbents"] = "solutions") -> dict[Hashable, int]:
        """For each label, the number of sets that hold it, with the most frequent first.

        Args:
            among: Which sets to count: "solutions" or "incumbents".
        """
        if among not in ("solutions", "incumbents"):
            raise InputError(f"among must be 'solutions' or 'incumbents', not {among!r}")
        return dict(Counter(label for one in getattr(self, among) for label in one.labels).most_common())

    def _summary(self) -> list[tuple[str, str]]:
        verdict = ("status", f"{self.status} ({_VERDICTS[self.status]})")
        if self.status == "failed":
            return [verdict, ("error", one_line(self.error))]
        if self.gamma is not None:
            assumption = f"γ = {self.gamma:.6g}, {'proved' if self.gamma_proved else 'assumed'}"
        else:
            assumption = "no assumption" if self.gamma_proved else "monotonicity, assumed"
        return [
            verdict,
            ("selected", _listed(self.labels)),
            *([] if self.reached is None else [("reached", f"{self.reached:.12g}")]),
            ("value" if self.reached is None else "cost", f"{self.value:.12g}"),
            ("bound", f"{self.bound:.12g} (gap {100 * self.gap:.3g}%)"),
            ("rests on", assumption),
            *(
                (f"rank {rank}", f"{one.value:.12g}: {_listed(one.labels)}")
                for rank, one in enumerate(self.solutions[1:], 2)
            ),
            ("method", f"{self.method}, {self.stats.nodes:,} nodes, {self.stats.seconds:.3g} s"),
        ]

    def __str__(self) -> str:
        return printable("\n".join(f"{name:<9} {text}" for name, text in self._summary()))

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in self._summary())
        # The classes keep MathJax from reading a label with dollar signs as a formula.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def as_results(results: Result | Iterable[Result], done: str) -> list[Result]:
    """One result or several, as a checked list. `done` says for a message what is to be done with them."""
    several = list(results) if isinstance(results, Iterable) else [results]
    for wrong in (one for one in several if not isinstance(one, Result)):
        raise InputError(f"only results can be {done}, not {type(wrong).__name__}")
    return several


def _listed(labels: tuple[Hashable, ...]) -> str:
    return ", ".join(map(one_line, labels)) if labels else "nothing"
