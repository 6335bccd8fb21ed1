"""Merge conflicts into cliques: "not both" for each pair of a set says "at most one" of it, which bounds far better."""

import numpy as np

from asfm.solvers.run.feasibility import Rule

# Groups that hold more pairs than this are large enough as they are.
_MOST_PAIRS = 4 * 10**6


def merged(rules: list[Rule]) -> list[Rule]:
    """Rules that allow the same sets, with those of the form "at most one" grown into maximal cliques."""
    conflicts = [rule.is_group and (rule.lower, rule.upper) == (0, 1) for rule in rules]
    groups = [rule.members.tolist() for rule, conflict in zip(rules, conflicts, strict=True) if conflict]
    rivals: dict[int, set[int]] = {}
    if sum(len(group) ** 2 for group in groups) > _MOST_PAIRS:
        return rules
    for group in groups:
        for element in group:
            rivals.setdefault(element, set()).update(group)
    kept = [rule for rule, conflict in zip(rules, conflicts, strict=True) if not conflict]
    homes: dict[int, set[int]] = {element: set() for element in rivals}  # the cliques that hold each
    for group in sorted(groups, key=len, reverse=True):
        if len(group) > 1 and not set.intersection(*(homes[element] for element in group)):
            clique = _grown(group, rivals)
            for element in clique:
                homes[element].add(len(kept))
            kept.append(Rule("a clique", np.array(sorted(clique)), np.ones(len(clique)), 0, 1, True))
    return kept


def _grown(group: list[int], rivals: dict[int, set[int]]) -> list[int]:
    """A maximal clique around the group. Elements with the most rivals in common go first."""
    clique, common = list(group), set.intersection(*(rivals[element] for element in group)) - set(group)
    for element in sorted(common, key=lambda other: (-len(rivals[other] & common), other)):
        if element in common:
            clique.append(element)
            common &= rivals[element]
    return clique
