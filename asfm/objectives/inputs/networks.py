"""Users' networks, as checked arcs with a probability on each."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives.inputs.arrays import as_labels, as_matrix, as_vector, is_sparse_frame
from asfm.objectives.inputs.frames import column_names, unwrapped
from asfm.objectives.inputs.types import Labels, LabelsLike, VectorLike

if TYPE_CHECKING:
    import networkx as nx

Nodes = Sequence[Hashable] | np.ndarray  # one end of each arc

_KINDS = "a square sparse matrix, a networkx graph, or a table of source, target and perhaps probability"
_CHANCE_NAMES = ("probability", "weight")


class Network(NamedTuple):
    """Arcs by the positions of their ends, which may repeat."""

    labels: Labels
    sources: Ints
    targets: Ints
    probabilities: Floats


def as_network(graph: Any, probability: float | str | None, labels: LabelsLike) -> Network:
    """The arguments of `Coverage.from_cascades`, checked."""
    is_number = isinstance(probability, numbers.Real) and not isinstance(probability, bool)
    is_degree = isinstance(probability, str) and probability == "degree"
    if not (probability is None or is_degree or (is_number and 0 <= float(probability) <= 1)):
        raise InputError(f"probability must be a number from 0 to 1, or 'degree', not {probability!r:.80}")
    graph = graph if hasattr(graph, "is_directed") else unwrapped(graph)
    given: VectorLike | None
    if isinstance(graph, Network):
        nodes, sources, targets, given = graph
    elif sparse.issparse(graph) or is_sparse_frame(graph):
        matrix, nodes = as_matrix(graph, "graph", labels)
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"graph must be {_KINDS}, but this matrix has shape {matrix.shape}")
        matrix.eliminate_zeros()
        arcs = matrix.tocoo()
        sources, targets, given = arcs.row, arcs.col, arcs.data
    else:
        if hasattr(graph, "is_directed"):
            labels, (tails, heads, given) = graph.nodes if labels is None else labels, _networkx_arcs(graph)
        else:
            tails, heads, given = _table_arcs(graph, wants_chances=probability is None)
        nodes, sources, targets = _numbered(tails, heads, labels)
    if is_degree:
        chances = 1 / np.bincount(targets)[targets]
    elif probability is not None:
        chances = np.full(len(targets), float(probability))
    elif given is None:
        raise InputError("graph has no probability for its edges: give probability= a number, or 'degree'")
    else:
        chances = as_vector(given, "the edges' probability", len(targets), "edge")
    if len(bad := np.flatnonzero(~((chances >= 0) & (chances <= 1)))):
        raise InputError(
            f"the edge from {nodes[sources[bad[0]]]!r} to {nodes[targets[bad[0]]]!r} has the probability "
            f"{chances[bad[0]]}: it must be from 0 to 1. To ignore the edges' own numbers, give probability="
        )
    return Network(nodes, sources.astype(np.int64), targets.astype(np.int64), chances)


def _networkx_arcs(graph: "nx.Graph") -> tuple[Nodes, Nodes, VectorLike | None]:
    """An undirected edge is an arc each way."""
    arcs = list(graph.edges(data=True))
    if not graph.is_directed():
        arcs += [(v, u, data) for u, v, data in arcs if u != v]
    names = [name for name in _CHANCE_NAMES if not arcs or any(name in data for _, _, data in arcs)]
    chances = [data.get(names[0]) for _, _, data in arcs] if names else None
    return [arc[0] for arc in arcs], [arc[1] for arc in arcs], chances


def _table_arcs(table: Any, *, wants_chances: bool) -> tuple[Nodes, Nodes, VectorLike | None]:
    """The columns of sources, targets and, if there is one, probabilities."""
    if (header := column_names(table)) is not None:
        names = list(header)
        first = ["source", "target"] if {"source", "target"} <= {*names} else names[:2]
        rest = [name for name in names if name not in first]
        rest = [name for name in _CHANCE_NAMES if name in rest][:1] or rest
        if len(rest) > 1 and wants_chances:
            raise InputError(f"graph has the further columns {rest!r:.80}: name one of them 'probability'")
        columns: list[Any] = [np.asarray(table[name]) for name in first + rest[:1]]
    elif isinstance(table, np.ndarray):
        columns = list(np.asarray(table).T) if table.ndim == 2 else []
    else:
        try:
            columns = list(zip(*(() if isinstance(row, str) else row for row in table), strict=True))
        except (TypeError, ValueError):
            columns = []
    if len(columns) not in (2, 3):
        raise InputError(
            f"graph must be {_KINDS}, not {table!r:.60}. Wrap a dense adjacency matrix in scipy.sparse.csr_array"
        )
    return columns[0], columns[1], columns[2] if len(columns) == 3 else None


def _numbered(tails: Nodes, heads: Nodes, labels: LabelsLike) -> tuple[Labels, Ints, Ints]:
    """The nodes, in sorted order unless `labels` lists them; and the positions of the arcs' ends."""
    ends = [*_names(tails), *_names(heads)]
    try:
        found: Any = dict.fromkeys(ends)
    except TypeError as error:
        raise InputError(f"the nodes of graph must be hashable: {error}") from None
    if labels is None:
        if missing := [node for node in found if node is None or str(node) in ("nan", "<NA>")]:
            raise InputError(f"edge {ends.index(missing[0]) % len(tails)} of graph lacks a node")
        labels = sorted(found) if {*map(type, found)} in ({int}, {str}) else found
    listed = labels if isinstance(labels, str) or not isinstance(labels, Iterable) else list(labels)
    nodes = as_labels(listed, len(listed) if isinstance(listed, list) else len(found))
    position = {node: at for at, node in enumerate(nodes)}
    if not nodes or len(position) < len(nodes):
        raise InputError("labels names a node twice" if nodes else "graph has no nodes")
    if unknown := [node for node in found if node not in position]:
        raise InputError(f"labels must list every node of graph, but lacks {unknown[0]!r}")
    positions = np.fromiter(map(position.__getitem__, ends), np.int64, len(ends))
    return nodes, positions[: len(tails)], positions[len(tails) :]


def _names(column: Nodes) -> Sequence[Hashable]:
    """A table that also holds probabilities has made floats of whole numbers."""
    if not isinstance(column, np.ndarray):
        return [node.item() if isinstance(node, np.generic) else node for node in column]
    if column.dtype.kind != "f":
        return column.tolist()
    if (column[np.isfinite(column)] % 1).any():
        raise InputError(
            "the first two columns of graph must name nodes, but hold fractions: "
            "wrap a dense adjacency matrix in scipy.sparse.csr_array"
        )
    return [int(node) if node.is_integer() else node for node in column.tolist()]
