"""Helpers of the concave bound: reduced-cost fixing, and rounding a fractional solution."""

import numpy as np

from asfm.kernels.compiler.jit import Floats, standalone
from asfm.kernels.family import copy, positive
from asfm.kernels.order import select, sort_by
from asfm.kernels.side_constraints import SideConstraints, fits, spend
from asfm.kernels.tree.search import Tree, candidates_of, members_of, pack_and_fix


@standalone
def price(tree: Tree, limits: SideConstraints, depth: int, base: float, coef: Floats) -> tuple[int, float]:
    """`pack_and_fix` for coefficients of any sign and a minimum size. Returns its verdict and the bound."""
    candidates = candidates_of(tree, depth)
    # At least `fewest` must join. So the bound stays valid if each coefficient gains a bonus and the constant loses
    # `fewest` bonuses.
    fewest, bonus = min(int(np.ceil(limits.lower[0] - tree.used[depth, 0])), len(candidates)), 0.0
    if fewest > 0:
        ranked = tree.packing.heap[: len(candidates)]
        copy(candidates, ranked)
        select(coef, ranked, min(fewest + (fewest >= tree.nodes[depth]["remaining"]), len(ranked)))
        bonus = positive(-coef[ranked[0]])
    for element in candidates:
        tree.packing.coef[element] = coef[element] + bonus
    verdict, total = pack_and_fix(tree, limits, depth, base - bonus * fewest)
    return verdict, base - bonus * fewest + total


@standalone
def hint_at(point: Floats, tree: Tree, limits: SideConstraints, depth: int) -> None:
    """Round a fractional solution into `tree.hint`: take the largest values that fit."""
    candidates, packing, total = candidates_of(tree, depth), tree.packing, 0.5
    for element in candidates:
        total += point[element]
    ranked, count = packing.heap[: len(candidates)], len(members_of(tree, depth))
    copy(candidates, ranked)
    ranked = ranked[: min(int(total), tree.nodes[depth]["remaining"])]
    select(point, packing.heap[: len(candidates)], len(ranked))
    sort_by(point, ranked)
    copy(members_of(tree, depth), tree.hint)
    copy(tree.used[depth], packing.load)
    for element in ranked:
        if fits(limits, packing.load, element):
            spend(limits, packing.load, element, 1.0)
            tree.hint[count] = element
            count += 1
    tree.cursor[0]["hinted"] = count
