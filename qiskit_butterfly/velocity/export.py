"""A result as a DataFrame or a Dataset. pandas and xarray are optional, and are imported here."""

from importlib import import_module
from typing import Any

import numpy as np


def dataframe(result: Any, device_errors: np.ndarray) -> Any:
    """Return a row for each time and probe."""
    columns, shape = _columns(result, device_errors), result.commutator.shape
    columns = {"time": result.times[:, None], "probe": result.probes, **columns}
    flat = {name: np.broadcast_to(column, shape).flatten() for name, column in columns.items()}
    frame = _library("pandas").DataFrame({**flat, "unit": result.metadata.get("unit", "")})
    frame.attrs = _attributes(result)
    return frame


def dataset(result: Any, device_errors: np.ndarray) -> Any:
    """Return variables over time and probe."""
    columns = _columns(result, device_errors)
    variables = {
        name: (("time", "probe")[-one.ndim :], one.copy()) for name, one in columns.items()
    }
    coordinates = {"time": result.times, "probe": result.probes}
    found = _library("xarray").Dataset(variables, coordinates, _attributes(result))
    return found.set_coords(list(columns.keys() & {"distance", *"xyz"}))


def _columns(result: Any, device_errors: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "distance": result.distances,
        **dict(zip("xyz", () if result.positions is None else result.positions.T, strict=False)),
        "commutator": result.commutator,
        "commutator_std": result.commutator_std,
        "device_error": np.where(np.isnan(result.commutator), np.nan, device_errors),
        "spreading_time": result.spreading_times,
        "spreading_time_std": result.spreading_times_std,
    }


def _attributes(result: Any) -> dict[str, Any]:
    names = "velocity", "velocity_std", "systematic_error", "device_error", "threshold", "shots"
    words = {name: result.metadata.get(name, "") for name in ("unit", "rule")}
    return {name: getattr(result, name) for name in names} | words


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"This export needs {name}. Run: pip install {name}") from error
