"""What `asfm compile` and a wheel compile: a hard problem for each type of data that kernels are given.

A new objective, or a new form of its kernel's data, needs a row in `SAMPLES`. A new kernel is named by a row that
reaches it: through `exercise`, or else through the row's own `extra` calls.
"""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from asfm.bulk import marginal_gains
from asfm.errors import AssumptionError, InputError
from asfm.kernels.bounds.lagrangian import NO_EFFORT, THOROUGH
from asfm.kernels.compiler.cache import compile_item_calls
from asfm.kernels.tree.search import fold
from asfm.objectives.base import Objective, parts_of
from asfm.objectives.blackbox.oracle import Oracle
from asfm.objectives.bottleneck.pcenter import PCenter
from asfm.objectives.bottleneck.pdispersion import PDispersion
from asfm.objectives.coverage.coverage import Coverage
from asfm.objectives.design.entropy import Entropy
from asfm.objectives.design.exact_design import Design
from asfm.objectives.design.logdet import LogDet
from asfm.objectives.design.variance import VarianceReduction
from asfm.objectives.generate import generate
from asfm.objectives.location.facility import FacilityLocation
from asfm.objectives.location.pmedian import PMedian
from asfm.objectives.pairwise.pairwise import Pairwise
from asfm.objectives.parts import Bottleneck, Location
from asfm.objectives.regression.regression import Regression
from asfm.objectives.returns.concave import Concave
from asfm.objectives.returns.influence import Influence
from asfm.objectives.sums.modular import Modular
from asfm.objectives.sums.worst_case import WorstCase
from asfm.solvers.heuristics.annealing import HeatBathSearch
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search import cuts
from asfm.solvers.search.tree_search import TreeSearch
from asfm.solvers.solve import solve
from asfm.solvers.solve_target import solve_target

# Long enough for a run to reach the bounds and heuristics that only hard problems get. Compilation does not count.
_SECONDS, _MOST_SLOWDOWN = 0.3, 8
_STARTED = time.perf_counter(), time.process_time()

_random, _N = np.random.default_rng(0), 120
_DENSE, _POINTS, _RESPONSE = _random.random((300, _N)), _random.random((1500, 2)), _random.random(300)
_THIN = sparse.csc_array(_DENSE * (_DENSE > 0.93))
_COVARIANCE = np.exp(-20 * ((_POINTS[:_N, None] - _POINTS[:_N]) ** 2).sum(axis=2)) + 0.01 * np.eye(_N)
_SIGNED = _DENSE[:_N] + _DENSE[:_N].T - 1


def briefly(call: Callable[..., object], *arguments: object, share: float = 1.0, **options: object) -> None:
    """Call a solver for a moment, which is longer on a busy machine. It may refuse this objective."""
    slowdown = (time.perf_counter() - _STARTED[0]) / (time.process_time() - _STARTED[1] + 0.01)
    seconds = share * _SECONDS * min(max(slowdown, 1), _MOST_SLOWDOWN)
    with contextlib.suppress(AssumptionError, InputError):
        call(*arguments, time_limit=seconds, progress=False, **options)


def searches(f: Objective, sizes: Iterable[int]) -> Iterator[TreeSearch]:
    """An empty tree search for each bounding method that sets of these sizes can get, however late in a run."""
    for size in sizes:
        run = Run(parts := parts_of(f), constrain(parts, size), Options(), "search", Clock())
        with run.opened():
            gamma = run.f.shape.gamma(size)
            lazy = [cuts.LAZY] if cuts.is_expensive(run.f) and gamma else []
            for effort in NO_EFFORT, THOROUGH, *lazy:
                gains = run.assumptions.gain_bound(gamma)
                yield TreeSearch(run, run.f, gains, int(effort is THOROUGH), effort)


def in_a_sum(f: Objective) -> Objective | None:
    """A sum that uses each bound of f as a term, or None if f is a cost.

    The first term may have another bound than a later one. Beside a pairwise term, each also has a cheap one.
    """
    if parts_of(f).scores.cost is not None:
        return None
    mutual = sparse.coo_array(([-1.0, -1.0], ([0, 1], [1, 0])), shape=(f.n, f.n))
    return f + f + Modular(np.full(f.n, -1e-3)) + Pairwise(np.zeros(f.n), mutual)


def sizes_for(f: Objective) -> list[int]:
    return sorted({max(size, parts_of(f).shape.least_size) for size in (3, 12, f.n // 12, f.n // 4)})


def exercise(f: Objective) -> None:
    """Call each kernel that this objective can meet, alone or as a term of a sum."""
    if isinstance(parts_of(f).structure, Bottleneck):  # which has no gains, and no tree search
        briefly(solve, f, 16, share=4)
        briefly(solve, f, 16, groups=[(f.labels[:9], 1, 2)])
        return
    marginal_gains(f, [[0], [1, 2]])
    sizes, nothing = sizes_for(f), np.zeros(0, np.int64)
    for size in sizes:
        briefly(solve, f, size, top=2 if size == sizes[0] else 1)
    briefly(solve, f, f.n // 4, groups=[(f.labels[:9], 1, 2)])
    for method in "astar", "bc-icg":
        briefly(solve, f, sizes[0], method=method, master="native", gamma=0.01, share=0.2)
    for search in searches(f, sizes):
        search.step()
        kernel, limits = search.f.kernel, constrain(search.f, sizes[0]).limits
        if not search.f.black_box:  # which most families reach only in a long run
            HeatBathSearch(kernel, limits, 0, False, lambda: (nothing, nothing)).descend(
                nothing, nothing, 0.0
            )
        if kernel.in_place:  # which only a search for thousands of elements would reach
            fold(kernel.data, kernel.stack(0), nothing)
    if (total := in_a_sum(f)) is not None:
        marginal_gains(total, [[0]])
        # A plain sum reaches the kernels that all sums share.
        briefly(solve, f + Modular(np.full(f.n, -1e-3)), sizes[0], share=0.3)
        for search in searches(total, sizes):
            search.step()
    compile_item_calls()


class SampleCase(NamedTuple):
    kind: str  # as `asfm compile` takes it
    name: str
    build: Callable[[], Objective]
    kernels: str = ""  # some that it reaches. Each kernel is named in some row
    extra: Callable[[Any], object] = lambda f: None


def _facility_function(chosen: np.ndarray) -> float:
    return float(_DENSE[:40, chosen].max(axis=1, initial=0).sum())


def _reach_everything(f: Objective) -> None:
    briefly(solve_target, f)
    briefly(solve_target, f, costs=1 + _RESPONSE[: f.n])


def _on_lists(f: Objective) -> None:
    """The location solver's kernels for runners-up and for a large gap."""
    _with_budget(f)
    briefly(solve, f, f.n // 4, top=2)
    parts = parts_of(f)
    assert isinstance(parts.structure, Location)
    search = parts.structure.neighbours(2**31).penalised(constrain(parts, 1).limits, np.arange(1), 0, 0)
    search(np.random.default_rng(0), 1.0, 0.0)


def _with_budget(f: Objective) -> None:
    briefly(solve, f, f.n // 10, costs=1 + _POINTS[: f.n, 0], budget=f.n // 8)


def _with_least_total(f: Objective) -> None:
    from scipy.optimize import LinearConstraint

    briefly(solve, f, 12, linear=LinearConstraint(_DENSE[:2], [0, 10], [5, np.inf]))


_oracle = partial(Oracle, _facility_function, _N)
_regression = partial(Regression, _DENSE[:50, :40], _RESPONSE[:50])

SAMPLES = [
    SampleCase(
        "facility",
        "facility location",
        lambda: FacilityLocation(_DENSE),
        "advance extend fold expand descend draw_sets mark_members dense_gains interchange drop_dominated",
    ),
    SampleCase(
        "facility",
        "sparse facility location",
        lambda: FacilityLocation(_THIN),
        "all_gains transpose repair_moves",
        _with_least_total,
    ),
    SampleCase(
        "pmedian",
        "p-median on a map",
        lambda: PMedian.from_points(_POINTS),
        "measure _load explore two_least restrict ascend take_in_order choose_ball label_components share_out "
        "try_all best_moves adapt",
        _on_lists,
    ),
    SampleCase("pmedian", "p-median", lambda: PMedian(_DENSE), "sort_lists", _with_budget),
    SampleCase("pmedian", "p-median with opening costs", lambda: PMedian(_DENSE, opening=np.full(_N, 0.3))),
    SampleCase(
        "pmedian",
        "p-median on a map, with opening costs",
        lambda: PMedian.from_points(_POINTS, opening=np.full(len(_POINTS), 0.3)),
    ),
    SampleCase(
        "pcenter",
        "p-centre",
        lambda: PCenter.from_points(_POINTS),
        "_one_row nearest_two swap_search mark_within _count_bits _list_bits drop_dominated_sites multiplier_steps",
        lambda f: briefly(solve_target, f, 0.1),
    ),
    SampleCase(
        "pdispersion",
        "p-dispersion",
        lambda: PDispersion.from_points(_POINTS),
        "min_conflicts drop_dominated_vertices separate complete split pick_greedily",
    ),
    SampleCase(
        "coverage",
        "coverage",
        lambda: Coverage(_THIN > 0),
        "branch_and_bound row_weighting_search anneal",
        _reach_everything,
    ),
    SampleCase(
        "coverage", "repeated coverage", lambda: Coverage(_THIN > 0, times=2), extra=_reach_everything
    ),
    SampleCase(
        "cascades",
        "cascades",
        lambda: Coverage.from_cascades(_THIN[:_N], 0.1, samples=2000),
        "reverse_reachable",
    ),
    SampleCase("influence", "influence", lambda: Influence(0.2 * _DENSE), "dense_states refill_slots"),
    SampleCase("influence", "sparse influence", lambda: Influence(0.5 * _THIN), "miss_table sparse_gains"),
    SampleCase("concave", "concave returns", lambda: Concave(_THIN, shape="sqrt")),
    SampleCase(
        "concave",
        "capped targets",
        lambda: Concave(_THIN, cap=1.5),
        "mark_cheapest penalty_search",
        _reach_everything,
    ),
    SampleCase("pairwise", "pairwise", lambda: Pairwise(np.ones(_N), _SIGNED), "tabu_search"),
    SampleCase(
        "pairwise", "sparse pairwise", lambda: Pairwise(np.ones(_N), _SIGNED * (np.abs(_SIGNED) > 0.7))
    ),
    SampleCase("pairwise", "diverse points", lambda: Pairwise.from_points(_DENSE)),
    SampleCase("logdet", "log-determinant", lambda: LogDet(_COVARIANCE), "bar_swaps"),
    SampleCase("logdet", "log-determinant of features", lambda: LogDet.from_features(_DENSE[:, :6])),
    SampleCase("logdet", "log-determinant of low rank", lambda: LogDet(_DENSE[:_N, :6] @ _DENSE[:_N, :6].T)),
    SampleCase("entropy", "entropy", lambda: Entropy(_COVARIANCE)),
    SampleCase("entropy", "non-decreasing entropy", lambda: Entropy(_COVARIANCE + np.eye(_N))),
    SampleCase("variance", "variance reduction", lambda: VarianceReduction(_COVARIANCE)),
    SampleCase("design", "D-optimal design", lambda: Design(_DENSE[:, :6], "D")),
    SampleCase("design", "A-optimal design", lambda: Design(_DENSE[:, :6], "A")),
    SampleCase("regression", "regression", _regression),
    SampleCase(
        "regression", "regression with a ridge", lambda: Regression(_DENSE[:30], _RESPONSE[:30], ridge=0.1)
    ),
    SampleCase("regression", "regression in blocks", partial(_regression, blocks={"pair": [0, 1]})),
    SampleCase("modular", "modular", lambda: Modular(_RESPONSE - 0.5)),
    SampleCase("oracle", "your own submodular function", partial(_oracle, gamma=1), "oracle_value"),
    SampleCase("oracle", "your own non-decreasing function", partial(_oracle, gamma=None)),
    SampleCase("perturbed", "the paper's perturbed LOC", partial(generate, "loc", 60, 8)),
    SampleCase("perturbed", "the paper's perturbed COV", partial(generate, "cov", 60, 8)),
    SampleCase("perturbed", "the paper's perturbed INF", partial(generate, "inf", 60, 8)),
    SampleCase("sum", "a non-decreasing sum", lambda: FacilityLocation(_DENSE) + Influence(_THIN)),
    SampleCase("sum", "a sum with your own function", lambda: _oracle(gamma=1) + Coverage(_THIN > 0)),
    SampleCase("sum", "a sum less costs", lambda: FacilityLocation(_DENSE) + Modular(-_RESPONSE[:_N])),
    SampleCase(
        "worst-case", "a worst case", lambda: WorstCase([FacilityLocation(_DENSE), Coverage(_THIN > 0)])
    ),
    SampleCase("worst-case", "a worst cost", lambda: WorstCase([PMedian(_DENSE), PMedian(1 - _DENSE)])),
    SampleCase(
        "worst-case",
        "a worst cost on a map",
        lambda: WorstCase([PMedian.from_points(_POINTS, demand=demand) for demand in _POINTS.T]),
    ),
]
