"""The places of the sites, as a user gives them."""

from itertools import islice
from typing import Any

import numpy as np

_SITE_COLUMNS = ("site", "qubit", "index", "id", "unnamed: 0")


def checked_positions(given: Any, num_sites: int) -> np.ndarray:
    """Return a row of coordinates for each site, or raise.

    They may be given as an array, as a pandas table, or as a mapping from site to place, which is
    how graph libraries return a layout.
    """
    expected = f"positions must hold a row of 1 to 3 coordinates for each of the {num_sites} sites"
    if hasattr(given, "iloc"):
        given = _rows_of(given if given.ndim == 2 else given.to_frame())
    try:
        rows = map(given.__getitem__, range(num_sites)) if hasattr(given, "keys") else given
        values = np.array(list(islice(rows, num_sites + 1)))
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{expected}.") from error
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != num_sites or not 1 <= values.shape[1] <= 3:
        raise ValueError(f"{expected}, the source and those that are no probes included.")
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError("positions must be finite real numbers.")
    if len(np.unique(values, axis=0)) < num_sites:
        raise ValueError("positions puts two sites in one place. Move them, or use distances.")
    return values.astype(float)


def _rows_of(table: Any) -> list[list[Any]]:
    """Return a DataFrame's columns x, y and z, in the order of its sites' numbers."""
    table = table.rename(columns=lambda name: str(name).strip().lower())
    if key := next((name for name in _SITE_COLUMNS if name in table), None):
        table = table.set_index(key)
    axes = [name for name in "xyz" if name in table] or list(table)
    # Columns without names are numbered, and a lone column needs no name.
    if len(axes) > 1 and not all(name in "xyz" or name.isdigit() for name in axes):
        raise ValueError(f"positions has the columns {axes}. Name its coordinates x, y and z.")
    sites = [int(label) if str(label).isdigit() else -1 for label in table.index]
    if min(sites, default=0) not in (0, 1) or set(np.diff(sorted(sites))) - {1}:
        raise ValueError(
            "positions must number its sites from 0 or 1, each once, in its index or in a column "
            "named site. If its rows are in the order of the sites, use reset_index(drop=True)."
        )
    return list(table[axes].to_numpy()[np.argsort(sites)].tolist())
