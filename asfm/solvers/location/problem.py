"""A location subproblem, and the reductions that fixing sites allows."""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, entries_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.location.choices import take_in_order
from asfm.kernels.families.location.lists import CLOSED, OPEN, Fixing, Lists, new_lists, restrict
from asfm.kernels.families.location.volume import Volume, new_volume
from asfm.kernels.side_constraints import SideConstraints


class LocationProblem(NamedTuple):
    """Choose some of `sites`, in addition to `chosen`. A set costs `constant` plus its cost on the lists."""

    lists: Lists
    limits: SideConstraints  # on the choice among `sites`
    sites: Ints  # their positions in the objective
    chosen: Ints
    constant: float
    multipliers: Floats  # the warm start: one for each client, then one for each constraint row
    scale: Floats  # of each client's step size
    integral: bool  # every cost is an integer
    clients: Ints  # their positions in the objective

    @property
    def size(self) -> int:
        return len(self.lists.by_client.rows) + 4 * (len(self.sites) + len(self.multipliers))

    def members(self, picks: Ints | Bools) -> Ints:
        return np.concatenate([self.chosen, self.sites[picks]])

    def sized(self, fewest: int, most: int) -> "LocationProblem":
        lower, upper = self.limits.lower.copy(), self.limits.upper.copy()
        lower[0], upper[0] = fewest, most
        return self._replace(limits=self.limits._replace(lower=lower, upper=upper))

    def volume(self, rate: float, patience: int, blend: float) -> Volume:
        scale = np.append(self.scale, self._row_scales())
        return new_volume(self.multipliers, scale, len(self.sites), rate, patience, blend)

    def _row_scales(self) -> Floats:
        """Step sizes for the constraint rows, so that a step moves reduced costs about as much as the clients' do."""
        (_, rows, amounts), count = self.limits.usage, len(self.limits.upper)
        if count == 1:
            return np.zeros(1)
        size = max(1.0, min(self.limits.upper[0], len(self.sites)))
        users, sums = (np.maximum(np.bincount(rows, each, count), 1e-300) for each in (None, amounts))
        usual = np.clip(sums / users, 1e-140, 1e140)
        scales = (self.scale.sum() or np.abs(self.lists.opening).sum()) / size / usual**2
        load = np.where(self.limits.upper < sums, self.limits.upper, self.limits.lower)
        return np.append(0.0, (scales / np.maximum(1.0, load / usual))[1:])


def decided(
    problem: LocationProblem, opened: Bools, closed: Bools, fixing: Fixing | None = None
) -> LocationProblem | None:
    """The problem with these sites fixed open or closed; None if that is infeasible. `fixing.place` is ignored."""
    limits, taken, m = problem.limits, np.flatnonzero(opened), len(problem.scale)
    used = limits.used_by(taken)
    lower = np.maximum(limits.lower - used, 0.0)
    upper = limits.upper - used
    free = np.flatnonzero(~(opened | closed))
    if len(upper) > 1:
        free = limits.fitting(taken, free)
    if upper.min() < 0 or (lower > limits.used_by(free)).any():
        return None
    place = np.where(opened, OPEN, CLOSED)
    place[free] = np.arange(len(free))
    fixing = fixing or Fixing(
        np.arange(m), place, problem.multipliers, np.zeros(len(place)), math.inf, math.inf, False
    )
    rest = problem._replace(
        limits=limits._replace(lower=lower, upper=upper),
        chosen=problem.members(taken),
        constant=problem.constant + float(problem.lists.opening[taken].sum()),
    )
    return part_of(rest, free, fixing._replace(place=place))


def fixed(
    problem: LocationProblem, volume: Volume, gap: float, reach: float | None = None
) -> LocationProblem | None:
    """Reduced-cost fixing: fix the sites and remove the pairs for which the other choice raises the bound by `gap`.

    Sets within the gap keep their costs. Any other set still costs at least the bound plus `reach`, by default `gap`.
    """
    gap = gap * (1 + 1e-12) + volume.ascent[0]["error"]
    penalty, clients = volume.penalty, np.arange(len(problem.scale))
    fixing = Fixing(
        clients, clients, volume.centre, np.maximum(penalty, 0.0), gap, 2 * (reach or gap), problem.integral
    )
    return decided(problem._replace(multipliers=volume.centre), penalty <= -gap, penalty >= gap, fixing)


def served_within(problem: LocationProblem, client: int, count: int, gap: float) -> LocationProblem:
    """The branch in which a client must use one of its first `count` sites. Otherwise it pays twice the gap extra."""
    (start, sites, costs), cap = problem.lists.by_client, problem.lists.cap.copy()
    gone, start = slice(start[client] + count, start[client + 1]), start.copy()
    start[client + 1 :] -= gone.stop - gone.start
    most = problem.multipliers[client] + 2 * gap
    cap[client] = max(cap[client], np.ceil(most) if problem.integral else most)
    by_client = Columns(start, np.delete(sites, gone), np.delete(costs, gone))
    return problem._replace(lists=new_lists(by_client, cap, problem.lists.opening))


def part_of(problem: LocationProblem, sites: Ints, fixing: Fixing) -> LocationProblem:
    """The problem on these sites and on the clients that `fixing` names."""
    lists, clients = problem.lists, fixing.clients
    room = int((lists.by_client.start[clients + 1] - lists.by_client.start[clients]).sum())
    out = Columns(np.empty(len(clients) + 1, np.int64), np.empty(room, np.uint32), np.empty(room))
    cap, kept = np.empty(len(clients)), np.empty(len(clients), np.int64)
    count, settled = restrict(lists, fixing, out, cap, kept)
    end, kept = out.start[count], kept[:count]
    by_client = Columns(out.start[: count + 1], out.rows[:end].copy(), out.values[:end].copy())
    limits, rows = limits_on(problem.limits, sites)
    return problem._replace(
        lists=new_lists(by_client, cap[:count], lists.opening[sites]),
        limits=limits,
        sites=problem.sites[sites],
        constant=problem.constant + settled,
        multipliers=problem.multipliers[np.append(kept, len(problem.scale) + rows)],
        scale=problem.scale[kept],
        clients=problem.clients[kept],
    )


def limits_on(limits: SideConstraints, sites: Ints) -> tuple[SideConstraints, Ints]:
    """The constraints on these sites, without the side rows that can no longer bind; and the rows that are kept."""
    n, kept = len(sites), np.zeros(1, np.int64)
    if len(limits.upper) == 1:
        usage = Columns(limits.usage.start[: n + 1], limits.usage.rows[:n], limits.usage.values[:n])
    else:
        rows, amounts, users = entries_of(limits.usage, sites)
        totals = np.bincount(rows, amounts, len(limits.upper))
        binds = (totals > limits.upper) | ((limits.lower > 0) & (totals > 0))
        binds[0], keep = True, binds[rows] | (rows == 0)
        start, kept = np.append(users[keep].searchsorted(sites), keep.sum()), np.flatnonzero(binds)
        usage = Columns(start, (binds.cumsum() - 1)[rows[keep]].astype(np.uint32), amounts[keep])
    lower, upper, apart = limits.lower[kept], limits.upper[kept], limits.apart[kept]
    upper[0] = min(upper[0], n)
    allowed = np.ones(n, np.bool_)
    return limits._replace(usage=usage, lower=lower, upper=upper, apart=apart, allowed=allowed), kept


def rounded(problem: LocationProblem, priority: Floats, count: float) -> Ints | None:
    """Rounding: take about `count` sites in order of priority. None if that gives no feasible set."""
    limits, taken = problem.limits, np.zeros(len(priority), np.bool_)
    order, count = np.argsort(-priority, kind="stable"), max(count + 0.5, limits.lower[0])
    is_feasible = take_in_order(limits, order, int(count), np.zeros(len(limits.upper)), taken)
    return np.flatnonzero(taken) if is_feasible else None
