"""Lattices as repeating layers of pairs, with the position of each site."""

from itertools import product

import numpy as np


def _lattice(sites, bonds, num_layers):
    """``bonds(x, y)`` yields a layer and a neighbour for each bond that starts at a site."""
    number = {site: index for index, site in enumerate(sites)}
    layers = [[] for _ in range(num_layers)]
    for site in sites:
        for layer, other in bonds(*site):
            if other in number:
                layers[layer].append((number[site], number[other]))
    return layers, np.array(sites, dtype=float)


def square(width, height):
    """The layers are the even bonds along x and along y, and then the odd ones."""

    def bonds(x, y):
        return [(2 * (x % 2), (x + 1, y)), (2 * (y % 2) + 1, (x, y + 1))]

    return _lattice([(x, y) for y, x in product(range(height), range(width))], bonds, 4)


def heavy_hex(width=16, height=15):
    """Rows with bridges between them. The default is the 156 qubits of a Heron, in its order."""

    def bonds(x, y):
        if y % 2:
            return [(0, (x, y + 1))]
        return [([2, 1, 0, 1][(x + y) % 4], (x + 1, y)), (2, (x, y + 1))]

    everywhere = product(range(height), range(width))
    return _lattice([(x, y) for y, x in everywhere if y % 2 == 0 or (x + y) % 4 == 0], bonds, 3)


def site_at(positions, place):
    return int(np.linalg.norm(positions - place, axis=1).argmin())
