"""A quadratic objective: own utilities plus mutual ones. The state is every candidate's gain, then the score.

Upper-plane bound, for any signs: split each mutual utility among new elements evenly between the two. If r more can
join, an element adds at most its gain plus half of its r − 1 largest positive utilities with other candidates.
"""

from typing import NamedTuple

from asfm.kernels.bounds.gain import bound_by_keys, cheap_bound
from asfm.kernels.columns import Columns, rows_of, values_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, operation
from asfm.kernels.family import Family, clear, copy, fill, gain, next_state, push, score, state
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BoundingMethod, Tree, candidates_of, examine, foldable


class Pairs(NamedTuple):
    mutual: Columns  # sparse, without its diagonal, each column in descending order
    own: Floats
    slack: float  # see `rounded_up`


@foldable
class PairBound(NamedTuple):
    present: Bools  # work space, all False between uses


@inlined
def rounded_up(total: float, slack: float) -> float:
    """A sum, rounded up so that later cancellation cannot make it too low. `slack` is 0 where terms cannot cancel."""
    return total + slack * abs(total)


@operation
def mutual_row(data: Family, element: int, row: Floats) -> None:
    """Set `row` to an element's mutual utilities with all others, and 0 for itself."""
    raise NotImplementedError


@mutual_row.register(Pairs)
def _mutual_row(data: Pairs, element: int, row: Floats) -> None:
    fill(row, 0.0)
    others, utilities = rows_of(data.mutual, element), values_of(data.mutual, element)
    for at in range(len(others)):
        row[others[at]] = utilities[at]


@clear.register(Pairs)
def _clear(data: Pairs, stack: Floats) -> None:
    copy(data.own, stack[0])
    stack[0, len(data.own)] = 0.0


@push.register(Pairs)
def _push(data: Pairs, stack: Floats, depth: int, element: int) -> None:
    gains = next_state(stack, depth)
    gains[len(data.own)] = rounded_up(gains[len(data.own)] + gains[element], data.slack)
    others, utilities = rows_of(data.mutual, element), values_of(data.mutual, element)
    for at in range(len(others)):
        gains[others[at]] = rounded_up(gains[others[at]] + utilities[at], data.slack)


@score.register(Pairs)
def _score(data: Pairs, stack: Floats, depth: int) -> float:
    return state(stack, depth)[len(data.own)]


@gain.register(Pairs)
def _gain(data: Pairs, stack: Floats, depth: int, element: int) -> float:
    return state(stack, depth)[element]


@inlined
def _synergy(mutual: Columns, present: Bools, element: int, partners: int) -> float:
    others, utilities, total = rows_of(mutual, element), values_of(mutual, element), 0.0
    for at in range(len(others)):
        if partners == 0 or utilities[at] <= 0:
            break
        total += utilities[at] * present[others[at]]
        partners -= present[others[at]]
    return total


@operation
def pair_keys(
    method: BoundingMethod,
    data: Family,
    stack: Floats,
    depth: int,
    candidates: Ints,
    remaining: int,
    keys: Floats,
) -> None:
    """Set the candidates' keys, so that no `remaining` of them or fewer add more to the score than their keys do."""
    raise NotImplementedError


@pair_keys.register(PairBound)
def _pair_keys(
    method: PairBound, data: Pairs, stack: Floats, depth: int, candidates: Ints, remaining: int, keys: Floats
) -> None:
    gains = state(stack, depth)
    for element in candidates:
        method.present[element] = True
    for element in candidates:
        synergy = _synergy(data.mutual, method.present, element, remaining - 1)
        keys[element] = gains[element] + 0.5 * rounded_up(synergy, data.slack * remaining)
    for element in candidates:
        method.present[element] = False


@examine.register(PairBound)
@cheap_bound.register(PairBound)
def _examine(method: PairBound, data: Pairs, tree: Tree, limits: SideConstraints, depth: int) -> int:
    cursor, node, candidates = tree.cursor[0], tree.nodes[depth], candidates_of(tree, depth)
    # Keys stay valid as candidates leave. Recomputing them pays only where the subtrees are large.
    afresh = node["visits"] == 0 or node["remaining"] > 3
    if afresh:
        pair_keys(method, data, tree.stack, depth, candidates, node["remaining"], tree.keys[depth])
        cursor["evaluations"] += len(candidates)
        cursor["work"] += 4 * len(candidates) * node["remaining"]
    return bound_by_keys(tree, limits, depth, 1.0, not afresh)
