"""Terms that sum the same function over their clients are one such sum over all the clients.

As one objective they get their family's presolve, local searches and specialised solver, which a sum lacks.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from asfm.kernels.columns import is_dense
from asfm.objectives.base import Objective
from asfm.objectives.common.clients import ClientSum
from asfm.objectives.common.storage import dense_columns, masked, sparse_columns, to_matrix
from asfm.objectives.coverage.coverage import Coverage
from asfm.objectives.inputs.types import Labels
from asfm.objectives.location.facility import FacilityLocation
from asfm.objectives.returns.influence import Influence

_FAMILIES: dict[type, type[ClientSum]] = {
    FacilityLocation: FacilityLocation,
    Coverage: FacilityLocation,
    Influence: Influence,
}


def stacked(terms: Sequence[tuple[float, Objective]], labels: Labels) -> list[tuple[float, Objective]]:
    """The same sum, with at most one term for each of those families."""
    result, alike = list[tuple[float, Objective]](), dict[type[ClientSum], list[tuple[float, ClientSum]]]()
    for factor, f in terms:
        if isinstance(f, ClientSum) and _can_stack(f):
            alike.setdefault(_FAMILIES[type(f)], []).append((factor, f))
        else:
            result.append((factor, f))
    for kind, group in alike.items():
        result.append(group[0] if len(group) == 1 else (1.0, _with_all_clients(kind, group, labels)))
    return result


def _can_stack(f: ClientSum) -> bool:
    """An extreme weight could underflow or overflow when it is multiplied by the term's factor."""
    if type(f) not in _FAMILIES or "times" in f._definition:
        return False
    weights = f._weights[f._weights > 0]
    return bool(((weights > 1e-100) & (weights < 1e100)).all())


def _with_all_clients(
    kind: type[ClientSum], terms: list[tuple[float, ClientSum]], labels: Labels
) -> ClientSum:
    blocks = [to_matrix(f._columns, len(f._weights)) for _, f in terms]
    weights = np.concatenate([factor * f._weights for factor, f in terms])
    floor = np.concatenate([f._floor for _, f in terms])
    if all(is_dense(f._columns) for _, f in terms):
        columns = dense_columns(np.vstack(blocks))
    else:
        for at, (_, f) in enumerate(terms):
            if is_dense(f._columns):
                blocks[at] = masked(blocks[at], blocks[at] > f._floor[:, None])
        columns = sparse_columns(sparse.vstack(blocks, format="csc"))
    shift = math.fsum(factor * f._shift for factor, f in terms)
    is_integral = all(f._unit and factor.is_integer() for factor, f in terms)
    unit = is_integral and sum(factor * f._utility(np.arange(f.n)) for factor, f in terms) < 2**50
    is_binary = all(f._definition.get("binary") for _, f in terms)
    whole = object.__new__(Coverage if is_binary else kind)
    whole.labels = labels
    whole._hold(columns, weights, floor, shift, float(unit), **({"binary": True} if is_binary else {}))
    return whole
