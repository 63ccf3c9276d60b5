"""A compiled wall's error against its depth, beside a product formula's."""

from collections.abc import Iterable

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from scipy.linalg import expm

from qiskit_butterfly.circuits.terms import HamiltonianLike, PauliSum, with_real_coefficients
from qiskit_butterfly.circuits.validation import integer, real
from qiskit_butterfly.synthesis.brickwall.geometry import brick_layout, colour_edges
from qiskit_butterfly.synthesis.brickwall.simulation import apply_wall, phase_and_distance
from qiskit_butterfly.synthesis.rtr import RTRSynthesis
from qiskit_butterfly.synthesis.starting_walls.splitting import product_formula

from .canvas import Axes, Figure, canvas, finished

MAX_PLOTTED_SITES = 10


def plot_synthesis_error(
    hamiltonian: HamiltonianLike,
    time: float = 1.0,
    layers: Iterable[int] = (3, 5, 7, 9),
    *,
    ax: Axes | None = None,
) -> Figure:
    """Compile exp(−iHt) at each depth, and plot the best errors beside second-order Trotter's.

    Args:
        hamiltonian: A Hamiltonian on at most 10 sites.
        time: The time of the evolution.
        layers: The depths. Each takes two fits: with shared gates, and with free ones.
        ax: The axes to draw on.

    Returns:
        The figure.
    """
    terms, time = PauliSum.of(hamiltonian), real("time", time)
    size = integer("hamiltonian's number of sites", terms.num_sites, maximum=MAX_PLOTTED_SITES)
    depths = [integer("layers", depth, minimum=1) for depth in layers]
    axes = canvas(ax)
    # These states have a total norm of 1, so their distance is the compiler's error.
    states = np.eye(2**size, dtype=complex) / np.sqrt(2**size)
    evolved = expm(-1j * time * terms.to_operator().to_matrix()) @ states
    colours = colour_edges(size, terms.edges())
    walls = (product_formula(brick_layout(size, colours, depth), terms, time) for depth in depths)
    trotter = [phase_and_distance(apply_wall(wall, states), evolved)[1] for wall in walls]
    axes.semilogy(depths, trotter, "s--", label="Trotter (Strang)")
    gate = PauliEvolutionGate(with_real_coefficients(hamiltonian), time)
    for shared, style, label in [
        (True, "^-", "RTR, shared gates"),
        (False, "o-", "RTR, free gates"),
    ]:
        fits = (RTRSynthesis(layers=n, tolerance=0, share_gates=shared).fit(gate) for n in depths)
        axes.semilogy(depths, [fit.error for fit in fits], style, label=label)
    axes.grid(alpha=0.3)
    return finished(axes, xlabel="Layers", ylabel="Error of the circuit", whole_x=True)
