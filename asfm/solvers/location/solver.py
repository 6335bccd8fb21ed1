"""The location solver's main loop: a first set, the root bound, and then the proof."""

import contextlib
import math

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.location.neighbours import Neighbours, View, paid
from asfm.kernels.families.location.volume import Volume, ascend
from asfm.solvers.location import search
from asfm.solvers.location.goal import Resources, RunGoal
from asfm.solvers.location.heuristics import LocationHeuristic, RelaxedSolution, RunnersUp
from asfm.solvers.location.problem import LocationProblem, decided, fixed
from asfm.solvers.location.workers import Workers
from asfm.solvers.mip.handover import Restart
from asfm.solvers.run.run import Run, Stop
from asfm.solvers.search.team import Steps, Team

_BATCH = 20  # iterations of the bound between two tests of progress
_WINDOW, _STALL = 4, 0.04  # the ascent ends once so many batches close less than this share of the gap


class LocationSolver:
    """Solves one run on the clients' sorted lists."""

    _problem: LocationProblem  # the root problem, on the lists of `_view`
    _volume: Volume

    def __init__(self, run: Run, neighbours: Neighbours) -> None:
        self._run, self._neighbours, self._runners_up = run, neighbours, RunnersUp(run, neighbours)
        self._workers = None if run.options.executor is None else Workers(run)
        threads = 1 if self._workers else run.options.threads
        self._heuristics = [LocationHeuristic(run, neighbours, stream) for stream in range(threads)]
        first, *helpers = (heuristic.scheduler for heuristic in self._heuristics)
        self._team = Team(run, first, [None] * self._workers.count if self._workers else helpers)
        self._view: View | None = None
        self._work = 0.0

    @property
    def sites_in_play(self) -> int:
        """How many sites reduced-cost fixing leaves free, after `solve_root`."""
        return int(np.count_nonzero(np.abs(self._volume.penalty) < self._gap))

    @property
    def has_cutoff(self) -> bool:
        """Whether, after `solve_root`, there is a cutoff to fix and prune by. It may take `top` sets to have one."""
        run = self._run
        return run.options.top in (1, len(run.ranking.sets)) or (
            run.constraints.plain and run.cutoff > -math.inf
        )

    def solve_root(self) -> None:
        """Find a good set, and raise the bound as far as the linear relaxation allows."""
        run = self._run
        run.assumptions.find_gamma(run.constraints.size)
        if len(run.constraints.candidates):
            self._heuristics[0].descend()
            self._runners_up.offer()
        else:
            run.offer(run.constraints.include)
            run.tighten(-math.inf)
        if not run.settled and self.has_cutoff:
            self._load()
            with self._team.working():
                self._raise_bound()

    def finish(self) -> None:
        """Solve to the end, unless it has no cutoff."""
        run = self._run
        if not run.settled and self._view is None:
            self.solve_root()
        with self._team.working():
            while self._view is not None and not run.settled:
                if not self._neighbours.is_memory_limited:
                    with contextlib.suppress(search.MemoryLimited):
                        self._search_core()
                    self._search_all()
                if self._neighbours.view(0) is self._view:
                    steps = self._waiting()
                    while not run.settled:
                        self._keep_up(next(steps))
                if not run.settled:
                    self._load()
                    self._raise_bound()

    @property
    def _bound(self) -> float:
        return self._problem.constant + float(self._volume.ascent[0]["bound"])

    @property
    def _gap(self) -> float:
        return -self._run.cutoff - self._bound

    def _load(self) -> None:
        """Set up the root problem on the current lists, with the multipliers found so far."""
        run, constraints, is_first = self._run, self._run.constraints, self._view is None
        view = self._view = self._neighbours.view(constraints.size)
        multipliers, scale = _start(view, run.incumbent)
        multipliers = np.append(multipliers, np.zeros(len(constraints.limits.upper)))
        sites, opened, closed = np.arange(run.f.n), np.zeros(run.f.n, np.bool_), ~constraints.limits.allowed
        full = LocationProblem(
            view.lists,
            constraints.limits,
            sites,
            sites[:0],
            0.0,
            multipliers,
            scale,
            self._neighbours.integral,
            np.arange(len(scale)),
        )
        rate, blend = 0.03, 0.6
        if not is_first:
            old = self._volume.ascent[0]
            rate, blend = max(old["rate"], 0.003), max(old["blend"], 0.2)
            multipliers[self._problem.clients] = self._volume.centre[: len(self._problem.clients)]
        opened[constraints.include] = True
        problem = decided(full, opened, closed) if opened.any() or closed.any() else full
        assert problem is not None  # the constraints have a feasible set
        if not is_first:
            problem.multipliers[len(problem.clients) :] = self._volume.centre[len(self._problem.clients) :]
        self._problem, self._volume = problem, problem.volume(rate, 5, blend)

    def _raise_bound(self) -> None:
        """Run the volume algorithm until it stalls. Lengthen the lists that limit the bound, and round at times."""
        bounds: list[float] = []
        batches, rounding_at = 0, 4

        def is_stalled() -> bool:
            return len(bounds) > _WINDOW and not bounds[-1] - bounds[-1 - _WINDOW] > _STALL * self._gap

        while not self._run.settled:
            self._ascend()
            bounds.append(self._bound)
            batches += 1
            if self._run.settled:
                return
            if (batches % 3 == 0 or is_stalled()) and self._lengthened():
                self._load()
                bounds.clear()
            elif batches >= rounding_at or is_stalled():
                rounding_at = 2 * batches
                self._round()
                if is_stalled():
                    return

    def _ascend(self) -> None:
        run, problem, ascent = self._run, self._problem, self._volume.ascent[0]
        steps = max(1, min(_BATCH, int(search.SLICE / problem.size)))
        for _ in range(0, _BATCH, steps):
            run.check()
            before, enough = ascent["work"], -run.cutoff - problem.constant
            aim = enough + 0.1 * min(self._gap, abs(enough)) + problem.integral
            ascend(problem.lists, problem.limits, self._volume, enough, aim, steps)
            self._work += ascent["work"] - before
            run.tighten(-self._bound)
            if run.settled:
                return

    def _lengthened(self) -> bool:
        """Lengthen the lists whose last cost the multiplier has reached or is close to. Returns whether any changed."""
        view, problem = self._view, self._problem
        assert view is not None
        if self._neighbours.view(0) is not view:
            return True
        room, scale = np.full(len(view.short), math.inf), np.zeros(len(view.short))
        room[problem.clients] = view.lists.cap[problem.clients] - self._volume.centre[: len(problem.clients)]
        scale[problem.clients] = problem.scale
        held = view.short & (room <= 1e-3 * scale)
        return bool(held.any()) and self._neighbours.lengthen(view, held, room <= 0.1 * scale)

    def _round(self) -> None:
        fraction, penalty = self._volume.fraction, self._volume.penalty
        promising = (fraction > 0.01) | (penalty <= min(self._gap, self._penalty_at(4.0)))
        for heuristic in self._heuristics:
            heuristic.advise(RelaxedSolution(self._problem, fraction.copy(), penalty.copy(), promising))
        if self._neighbours.is_memory_limited:
            self._keep_up(2 * self._work)
        else:
            self._heuristics[0].round(0.2 * self._work)
            self._runners_up.offer()

    def _keep_up(self, work: float) -> None:
        """Run the heuristics for their share of the `work` that the proof has just done."""
        self._team.keep_up(work)
        self._runners_up.offer()

    def _penalty_at(self, multiple: float) -> float:
        """The reduced cost below which there are about `multiple` times as many sites as are open."""
        penalty, count = self._volume.penalty, int(multiple * self._volume.fraction.sum()) + 10
        return float(np.partition(penalty, count)[count]) if count < len(penalty) else math.inf

    def _search_core(self) -> None:
        """A heuristic: fix sites as if the gap were small, and search the resulting core for a while."""
        run = self._run
        for multiple in (1.5, 2.5):
            guess, left = max(self._penalty_at(multiple), 1e-3 * self._gap), 10 * self._work + 1e8
            if run.settled or not guess < 0.5 * self._gap:
                return
            goal = RunGoal(run, self._problem, None)
            for work in search.solve(fixed(self._problem, self._volume, guess, self._gap), goal):
                self._keep_up(work)
                if (left := left - work) < 0 or run.settled:
                    break

    def _search_all(self) -> None:
        """Search until the run is settled, or a set shows that the lists are too short."""
        while not self._run.settled:
            with contextlib.suppress(Restart):
                return self._search_once()

    def _search_once(self) -> None:
        """Raises `Restart` when there is a much better set, with which far more can be fixed."""
        run, gap, view = self._run, self._gap, self._view
        assert view is not None

        def keep_up(work: float) -> None:
            self._keep_up(work)
            if self._gap < 0.5 * gap or goal.is_too_rough:
                raise Restart

        goal = RunGoal(run, self._problem, Resources(self._team, keep_up, self._workers))
        with contextlib.closing(self._proof(fixed(self._problem, self._volume, gap), goal)) as steps:
            for work in steps:
                if goal.members is not None and goal.cost < -run.cutoff:
                    self._neighbours.lengthen_for(view, goal.members)
                    if self._neighbours.view(0) is not view:
                        return
                if run.settled:
                    return
                keep_up(work)

    def _proof(self, problem: LocationProblem | None, goal: RunGoal) -> Steps:
        try:
            yield from search.solve(problem, goal)
        except search.MemoryLimited:
            yield from self._waiting()
        goal.tighten(math.inf)
        yield 0.0

    def _waiting(self) -> Steps:
        """The memory limit allows no proof. If there is a time limit, the local search gets the rest of the time."""
        while self._run.options.time_limit < math.inf:
            yield search.SLICE
        raise Stop("memory_limit")


def _start(view: View, members: Ints) -> tuple[Floats, Floats]:
    """The first multipliers, between each client's best and second-best cost in this set; and their step sizes."""
    (start, _, costs), cap = view.lists.by_client, view.lists.cap
    best, second = paid(view.lists, members)
    listed, first, last = np.diff(start) > 0, cap.copy(), cap.copy()
    first[listed], last[listed] = costs[start[:-1][listed]], costs[start[1:][listed] - 1]
    first, last = np.minimum(first, cap), np.minimum(last, cap)
    # A cap may be far above every cost, so it sets the scale only if the list has no spread.
    scale = np.minimum(second, last) - first
    scale = np.where(
        scale > 0, scale, np.minimum(np.where(last > first, last, cap) - first, scale.max() or math.inf)
    )
    return np.minimum(best + 0.25 * np.minimum(second - best, scale), cap), scale
