"""Clique merging: pairwise conflicts within a set become one row "at most one", which gives a far better bound."""

import numpy as np

from asfm.solvers.run.feasibility import ConstraintRow

# Groups that hold more pairs than this are large enough as they are.
_MOST_PAIRS = 4 * 10**6


def merged(rows: list[ConstraintRow]) -> list[ConstraintRow]:
    """Equivalent rows, in which those of the form "at most one" are extended to maximal cliques."""
    conflicts = [row.is_group and (row.lower, row.upper) == (0, 1) for row in rows]
    groups = [row.members.tolist() for row, conflict in zip(rows, conflicts, strict=True) if conflict]
    rivals: dict[int, set[int]] = {}
    if sum(len(group) ** 2 for group in groups) > _MOST_PAIRS:
        return rows
    for group in groups:
        for element in group:
            rivals.setdefault(element, set()).update(group)
    kept = [row for row, conflict in zip(rows, conflicts, strict=True) if not conflict]
    homes: dict[int, set[int]] = {element: set() for element in rivals}  # the cliques that hold each
    for group in sorted(groups, key=len, reverse=True):
        if len(group) > 1 and not set.intersection(*(homes[element] for element in group)):
            clique = _grown(group, rivals)
            for element in clique:
                homes[element].add(len(kept))
            kept.append(ConstraintRow("a clique", np.array(sorted(clique)), np.ones(len(clique)), 0, 1, True))
    return kept


def _grown(group: list[int], rivals: dict[int, set[int]]) -> list[int]:
    """A maximal clique that contains the group. Elements with the most conflicts in common are added first."""
    clique, common = list(group), set.intersection(*(rivals[element] for element in group)) - set(group)
    for element in sorted(common, key=lambda other: (-len(rivals[other] & common), other)):
        if element in common:
            clique.append(element)
            common &= rivals[element]
    return clique
