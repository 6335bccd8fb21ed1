"""The chosen sites, and the clients that they serve, as GeoJSON points."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from asfm.io.atomic import PathLike, atomic_write
from asfm.io.reader import Reading
from asfm.io.results import label_to_json
from asfm.result import Result


def write_features(reading: Reading, result: Result, path: PathLike, *, clients: bool) -> None:
    """One feature for each chosen site, and with `clients` one for each client too."""
    assert reading.points is not None
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": place}, "properties": properties}
        for place, properties in _points(reading, result, clients)
    ]
    crs = {} if reading.points.crs is None else {"crs": reading.points.crs}
    with atomic_write(path) as stream:
        stream.write(json.dumps({"type": "FeatureCollection", **crs, "features": features}) + "\n")


def _points(reading: Reading, result: Result, clients: bool) -> Iterator[tuple[list[float], dict[str, Any]]]:
    f: Any = reading.f
    points = reading.points
    assert points is not None
    order = slice(None, None, -1 if points.metric == "haversine" else 1)  # GeoJSON has longitude first.
    sites = [(points.sites[j, order].tolist(), j) for j in result.selected]
    if not hasattr(f, "assignment"):
        yield from ((place, {"role": "site", "label": label_to_json(f.labels[j])}) for place, j in sites)
        return
    serving = f.assignment(np.array(result.selected, np.int64))
    weights = np.ones(len(serving)) if reading.weights is None else reading.weights
    counts, loads = (np.bincount(serving + 1, each, f.n + 1)[1:].tolist() for each in (None, weights))
    for place, j in sites:
        label = label_to_json(f.labels[j])
        yield place, {"role": "site", "label": label, "site": label, "clients": counts[j], "weight": loads[j]}
    for i, j in enumerate(serving.tolist() if clients else ()):
        label, site = label_to_json(reading.clients[i] if reading.clients else i), label_to_json(f.labels[j])
        about = {
            "role": "client",
            "label": label,
            "site": None if j < 0 else site,
            "weight": float(weights[i]),
        }
        yield points.clients[i, order].tolist(), about
