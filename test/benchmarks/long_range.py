"""The exponent ζ of ``fit="power"``, on classical models of 200 sites whose ζ is known.

Run as ``python -m test.benchmarks.long_range``.
"""

import numpy as np

from qiskit_butterfly import fit_velocity

SITES = 200


def rates(power, size=SITES):
    distances = np.abs(np.subtract.outer(range(size), range(size)))
    return np.where(distances, distances, np.inf) ** -power


def infection(alpha, runs=2000):
    """When half of the runs have reached each site, if sites infect each other at a rate 1/r^2α.

    This is the model of Zhou et al., arXiv:1909.08646. Far out, ζ = min(2α − 2, 1).
    """
    rng, rate_from = np.random.default_rng(0), rates(2 * alpha)
    arrivals, now, rate = np.full((runs, SITES), np.nan), np.zeros(runs), rate_from[[0] * runs]
    arrivals[:, 0] = 0
    for _ in range(SITES - 1):
        summed = np.cumsum(rate * np.isnan(arrivals), axis=1)
        now += rng.exponential(size=runs) / summed[:, -1]
        sites = (summed < rng.random((runs, 1)) * summed[:, -1:]).sum(axis=1)
        arrivals[range(runs), sites] = now
        rate += rate_from[sites]
    return np.median(arrivals, axis=0)[1:]


def flight(zeta, ring=2**20):
    """When a tenth of the walkers lie beyond each site, if they hop at a rate 1/r^(1 + ζ)."""
    distances = np.minimum(range(ring), ring - np.arange(ring))
    hops = np.fft.rfft(np.where(distances, distances, np.inf) ** -(1 + zeta)).real
    times, beyond = np.geomspace(0.02, 1000, 60), []
    for time in times:
        odds = np.fft.irfft(np.exp(time * (hops - hops[0])))
        beyond.append(odds[ring // 2 : 0 : -1].cumsum()[::-1][: SITES - 1])
    return np.exp([np.interp(0.1, column, np.log(times)) for column in np.transpose(beyond)])


def report(name, times, zeta):
    found = fit_velocity(range(1, SITES), times, method="power").exponent
    print(f"{name}: ζ = {found:.3f} for {zeta:.2f}, {found / zeta - 1:+.0%}", flush=True)


if __name__ == "__main__":
    for zeta in (0.5, 0.7, 0.9):
        report(f"Lévy flight, hops as 1/r^{1 + zeta}", flight(zeta), zeta)
    for alpha in (1.25, 1.3, 1.4, 2):
        report(f"Infection, α = {alpha}", infection(alpha), min(2 * alpha - 2, 1))
