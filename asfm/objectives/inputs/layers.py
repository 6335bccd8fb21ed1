"""GeoPandas layers as tables of coordinates. `asfm.crs` interprets their coordinate systems."""

from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats
from asfm.objectives.inputs.frames import is_from
from asfm.objectives.inputs.warn import warn

if TYPE_CHECKING:
    import geopandas as gpd


def is_layer(given: object) -> TypeGuard["gpd.GeoDataFrame | gpd.GeoSeries"]:
    """Whether this is a GeoSeries, or a GeoDataFrame that has a geometry."""
    return is_from(given, "geopandas", "GeoDataFrame", "GeoSeries") and hasattr(given, "geometry")


def layer_points(layer: "gpd.GeoDataFrame | gpd.GeoSeries", name: str) -> Floats:
    """(x, y) for each row. A polygon or a line is represented by a point inside it, with a warning."""
    shapes = layer.geometry
    if (absent := np.asarray(shapes.isna() | shapes.is_empty)).any():
        raise InputError(f"{name} has no geometry in row {absent.argmax()}: drop or fill such rows")
    if others := sorted(set(shapes.geom_type) - {"Point"}):
        warn(
            f"{name} has geometries of type {others[0]}, so a point inside each stands for it. "
            f"Pass {name}.representative_point() to confirm that"
        )
        shapes = shapes.representative_point()
    return np.column_stack([shapes.x, shapes.y])


def for_metric(
    points: list[Floats], definitions: list[object], metric: str
) -> tuple[list[Floats], list[str], str]:
    """One or two sets of (x, y) in one coordinate system, the names of their columns, and the metric to use.

    "euclidean" asks for straight-line distances, so it becomes "haversine" where the plane would distort them.

    Args:
        points: The clients, and the sites if they are others.
        definitions: The coordinate system of each. Where it is None, the other's is assumed.
        metric: What the user asked for.
    """
    from asfm import crs

    systems = [crs.CoordinateSystem.of(one) for one in definitions if one is not None]
    if len(systems) == 1 < len(points):
        warn(
            f"only one of clients and sites has a coordinate system, so both are read as (x, y) in {systems[0].name}"
        )
    if not systems and metric != "haversine":
        if all((np.abs(one) <= (180, 90)).all() for one in points):
            warn("the layer has no coordinate system, so it is read as a plane. For degrees: set_crs(4326)")
        return points, ["x", "y"], metric
    system, other = (systems[0], systems[-1]) if systems else (crs.WGS84, crs.WGS84)
    if metric == "haversine":
        degrees = [own.degrees(one)[:, ::-1] for own, one in zip((system, other), points, strict=False)]
        return degrees, ["lat", "lon"], metric
    sites = points[1] if len(points) > 1 else None
    measured = crs.for_distances(points[0], system, sites, other, planar=metric != "euclidean")
    for message in measured.warnings:
        warn(message)
    converted = [measured.clients, measured.sites][: len(points)]
    if measured.metric == "euclidean":
        return converted, ["x", "y"], metric
    if metric != "euclidean":
        raise InputError(
            f"the layer is in degrees ({system.name}), where the metric {metric!r} is no distance. "
            "Project it first: layer.to_crs(layer.estimate_utm_crs())"
        )
    return converted, ["lat", "lon"], "haversine"
