"""Helpers of the location solver: rounding, the sites to branch on, and a size for each component."""

import numpy as np

from asfm.kernels.columns import rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, kernel
from asfm.kernels.families.location.lists import Lists
from asfm.kernels.family import fill
from asfm.kernels.side_constraints import SideConstraints, fits, is_within, spend


@kernel
def take_in_order(limits: SideConstraints, order: Ints, count: int, used: Floats, taken: Bools) -> bool:
    """Take sites in order: first those that lower limits need, then up to `count`. Returns whether that is feasible."""
    for is_needed in (True, False):
        for site in order:
            wanted = not is_needed and used[0] < count
            for row in rows_of(limits.usage, site)[1:]:
                wanted |= used[row] < limits.lower[row]
            if wanted and not taken[site] and fits(limits, used, site):
                taken[site] = True
                spend(limits, used, site, 1.0)
    return is_within(limits, used)


@kernel
def share_out(start: Ints, costs: Floats, fewest: int, least: Floats, sizes: Ints) -> float:
    """Dynamic programming: the least sum of one cost from each table, with a total size of at least `fewest`.

    Table t has `costs[start[t] + size]`. `least` is work space, with a row for each table and one more, and a column
    for each total size that is allowed. Sets `sizes` to the choice.
    """
    tables, width = len(sizes), least.shape[1]
    fill(least[0], np.inf)
    least[0, 0] = 0.0
    for table in range(tables):
        before, after = least[table], least[table + 1]
        fill(after, np.inf)
        for size in range(min(start[table + 1] - start[table], width)):
            cost, shifted = costs[start[table] + size], after[size:]
            for total in range(min(len(shifted), start[table] - table + 1) if cost < np.inf else 0):
                shifted[total] = (
                    before[total] + cost if before[total] + cost < shifted[total] else shifted[total]
                )
    total = fewest
    for other in range(fewest, width):
        total = other if least[tables, other] < least[tables, total] else total
    answer = least[tables, total]
    for table in range(tables - 1, -1, -1):
        sizes[table], best = 0, np.inf
        for size in range(min(start[table + 1] - start[table], total + 1)):
            if least[table, total - size] + costs[start[table] + size] < best:
                sizes[table], best = size, least[table, total - size] + costs[start[table] + size]
        total -= sizes[table]
    return answer


@kernel
def choose_ball(lists: Lists, fraction: Floats) -> tuple[int, int]:
    """A client, and a number of its nearest sites whose fractional values sum to about ½; or 0 and 0.

    It prefers a client that would pay much more at the next site with a positive value.
    """
    by_client, choice, size, best = lists.by_client, 0, 0, 0.0
    for client in range(len(lists.cap)):
        first, end, mass, last = by_client.start[client], by_client.start[client + 1], 0.0, 0
        for at in range(first, end + 1):
            part = fraction[by_client.rows[at]] if at < end else 1.0
            if part > 0.03:
                far = by_client.values[at] if at < end else lists.cap[client]
                merit = mass * (1 - mass) * (far - by_client.values[last])
                if mass > 0.1 and merit > best:
                    choice, size, best = client, last + 1 - first, merit
                last = at
            mass += part
            if mass > 0.9:
                break
    while size and by_client.start[choice] + size < by_client.start[choice + 1]:
        at = by_client.start[choice] + size
        if by_client.values[at] > by_client.values[at - 1]:
            break
        size += 1  # a tie belongs to the ball
    return choice, size
