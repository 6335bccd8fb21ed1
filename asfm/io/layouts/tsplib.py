"""TSPLIB's coordinates, and the files of covering and routing problems that borrow its layout."""

import re

import numpy as np

from asfm.io.data import Data, Floats, Points
from asfm.io.layouts.points import require_degrees
from asfm.io.messages import counted, listed
from asfm.io.options import ReadOptions
from asfm.io.source import Source
from asfm.io.table import Table

_BEGINNING = re.compile(rb'(?im)^[\xef\xbb\xbf\xfe\xff \t"]*(NODE_COORD_SECTION|EDGE_WEIGHT_TYPE\s*:)')
_METRICS = {
    **dict.fromkeys(("EUC_2D", "EUC_3D", "CEIL_2D", "ATT"), "euclidean"),
    **dict.fromkeys(("MAN_2D", "MAN_3D"), "manhattan"),
    **dict.fromkeys(("GEO", "GEOM", "COORD"), "haversine"),
}


def is_tsplib(source: Source) -> bool:
    return bool(_BEGINNING.search(source.content[: 1 << 16].replace(b"\0", b"").replace(b"\r", b"\n")))


def read_tsplib(source: Source, options: ReadOptions) -> Data:
    """Every node is a client and a candidate. Distances are not rounded, whatever the file's type says."""
    about, sections = _parts(source, options)
    kind = about.get("EDGE_WEIGHT_TYPE", "EUC_2D").upper()
    nodes = sections.get("NODE_COORD_SECTION")
    if not (nodes and nodes.rows) or (kind not in _METRICS and options.metric is None):
        raise source.error(
            f"a TSPLIB file needs a NODE_COORD_SECTION and one of the types {', '.join(_METRICS)}, or --metric. "
            f"Its EDGE_WEIGHT_TYPE is {listed([kind])}"
        )
    count = len(nodes.rows)
    if (declared := about.get("DIMENSION", str(count))).lstrip("0") != str(count):
        raise source.error(f"it declares a DIMENSION of {declared}, and lists {counted(count, 'node')}")
    labels, coordinates = _numbered(nodes, 3 if kind.endswith("3D") else 2)
    if kind == "GEO":  # Degrees, and after the point minutes.
        coordinates = np.trunc(coordinates) + (coordinates - np.trunc(coordinates)) * 100 / 60
    metric = options.metric or _METRICS[kind]
    if metric == "haversine":
        require_degrees(nodes, coordinates, range(nodes.width - 2, nodes.width))
    elif kind in ("CEIL_2D", "ATT") and options.metric is None:
        source.warn(f"the type {kind} is read as plain Euclidean distances; --metric euclidean confirms that")
    unit = " in metres" if metric == "haversine" else ", rounded down" if options.floor else ", not rounded"
    points = Points(coordinates, coordinates, metric)
    data = Data(f"TSPLIB points, with {metric} distances{unit}", None, labels, labels, points=points)
    if "DEMAND_SECTION" in sections and options.objective in ("pmedian", "pcenter", "coverage"):
        data.weights = _demands(sections["DEMAND_SECTION"], labels)
    return data


def _parts(source: Source, options: ReadOptions) -> tuple[dict[str, str], dict[str, Table]]:
    about: dict[str, str] = {}
    sections: dict[str, Table] = {}
    section = None
    for number, line in enumerate(source.text(options.encoding).split("\n"), 1):
        name, colon, value = line.partition(":")
        name = name.strip().upper()
        if name == "EOF":
            break
        if re.fullmatch(r"\w+_SECTION", name):
            if name in sections:
                raise source.error(f"there is a second {name}", number)
            section = sections[name] = Table(source, options, " ", [], [])
        elif colon:
            about[name] = value.strip()
        elif name and section:
            section.rows.append(line.split())
            section.lines.append(number)
    return about, sections


def _numbered(table: Table, width: int) -> tuple[list[int], Floats]:
    """The nodes' numbers, which a file may leave out, and `width` values for each."""
    has_ids = table.width != width
    for line, row in zip(table.lines, table.rows, strict=True):
        if len(row) != width + has_ids or (has_ids and not re.fullmatch("[0-9]{1,18}", row[0])):
            wanted = "a node's number and " * has_ids + counted(width, "value")
            raise table.source.error(f"{wanted} must be here, not {listed(row)}", line)
    columns = range(has_ids, has_ids + width)
    values = table.numbers(columns)
    for column, one in zip(columns, values.T, strict=True):
        table.require_finite(one, column)
    return list(map(int, table.distinct_ids(0))) if has_ids else list(range(1, len(values) + 1)), values


def _demands(table: Table, labels: list[int]) -> Floats:
    if len(table.rows) != len(labels):
        raise table.source.error(f"there are {counted(len(table.rows), 'demand')} for {len(labels):,} nodes")
    owners, values = _numbered(table, 1)
    demands = table.require_weights(values[:, 0], table.width - 1)
    if table.width == 1:
        return demands
    demand_of = dict(zip(owners, demands, strict=True))
    if absent := [label for label in labels if label not in demand_of]:
        raise table.source.error(f"there is no demand for node {absent[0]}")
    return np.array([demand_of[label] for label in labels])
