"""The XY chain's velocity over its two parameters."""

import numpy as np
from numpy.typing import ArrayLike

from qiskit_butterfly.reference import xy_butterfly_velocity

from .canvas import Axes, Figure, canvas, finished


def plot_velocity_map(
    r: ArrayLike | None = None,
    h: ArrayLike | None = None,
    velocities: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Plot the butterfly velocity over anisotropy and field.

    Args:
        r: The anisotropies, ascending; by default, −3 to 3.
        h: The fields, ascending; by default, −3 to 3.
        velocities: Measured values by [r, h], or flat with h running fastest. A NaN stays blank.
            By default, the infinite chain's closed form.
        ax: The axes to draw on.

    Returns:
        The figure.
    """
    r, h = (np.linspace(-3, 3, 121) if one is None else np.asarray(one, float) for one in (r, h))
    if r.ndim != 1 or h.ndim != 1:
        raise ValueError("r and h must be flat: give each axis's values once, not a mesh.")
    given = xy_butterfly_velocity(r[:, None], h) if velocities is None else velocities
    values = np.asarray(given, dtype=float)
    if values.shape not in [(len(r), len(h)), (len(r) * len(h),)]:
        raise ValueError(f"velocities must have the shape {len(r), len(h)}, not {values.shape}.")
    axes = canvas(ax)
    mesh = axes.pcolormesh(r, h, values.reshape(len(r), -1).T, shading="nearest", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="Butterfly velocity $v_B$")
    return finished(axes, xlabel="Anisotropy $r$", ylabel="Field $h$")
