"""The parameter sets of one circuit: which cells of the table they measure, and their randomness.

A *randomisation* is one choice of twirling Paulis and of the echo's initial bits. Consecutive ones
form a *batch*, in which each random bit is set exactly half of the time, and so is the parity of
two nearby bits. Their first-order effects on the batch's mean then cancel, and most second-order
ones. Batches are independent of each other, and so their scatter gives the error bar.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Parameter

# Turns about X and about Z make the Pauli of each row: I, X, Y or Z.
V_PARAMETERS = (Parameter("v_x"), Parameter("v_z"))
V_ANGLES = np.pi * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
# The direction on the Bloch sphere of the Pauli that an echo reads. The identity needs no shots.
W_PARAMETERS = (Parameter("w_polar"), Parameter("w_azimuth"))
W_ANGLES = np.pi / 2 * np.array([[0, 0], [1, 0], [1, 1], [0, 0]])
FLIP = "flip_"
# The smallest batch: two bits and their parity need four randomisations to be balanced.
BATCH = 4
# Larger batches cancel more, but leave fewer to estimate their variance from. This many degrees of
# freedom are kept, which fix an error bar to about 30%. Saved jobs are read with the same value.
_DEGREES_OF_FREEDOM = 6


@cache
def flip(index: int) -> Parameter:
    """Return the angle, 0 or π, that sets a qubit's initial bit. Those that are read come first."""
    return Parameter(f"{FLIP}{index}")


class Cell(NamedTuple):
    """What a parameter set measures.

    Attributes:
        row: The kick, from 0 to 3. None if the reference qubits draw it.
        basis: The Pauli that an echo reads, from 1 to 3, or 0 for a Bell measurement.
    """

    row: int | None
    basis: int = 0


@dataclass(frozen=True)
class Bindings:
    """The parameter sets of a circuit, in order: each group's cells, repeated ``rounds`` times.

    Attributes:
        groups: Cells that share their randomisations, so that their ratios scatter little.
        rounds: The number of randomisations of each group.
        is_random: Whether those are drawn here. A built-in simulator averages over them instead.
        shares: An ensemble's members are cut into equal shares, of which the rounds run these. So
            circuits of different gain run the same members, whose scatter is then not extrapolated.
    """

    groups: tuple[tuple[Cell, ...], ...]
    rounds: int = 1
    is_random: bool = False
    shares: range = range(1)

    def __len__(self) -> int:
        return self.rounds * sum(map(len, self.groups))

    @cached_property
    def cells(self) -> list[Cell]:
        """The cell of each parameter set."""
        return [cell for group in self.groups for cell in group * self.rounds]

    @cached_property
    def distinct_cells(self) -> tuple[tuple[Cell, ...], np.ndarray]:
        """The different cells, and which of them each parameter set measures."""
        distinct = tuple(dict.fromkeys(self.cells))
        return distinct, np.array(list(map(distinct.index, self.cells)))

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The group and the round of each parameter set."""
        sizes = np.repeat(list(map(len, self.groups)), self.rounds)
        return np.divmod(np.repeat(np.arange(len(sizes)), sizes), self.rounds)

    @property
    def batches(self) -> np.ndarray:
        """The batch of each parameter set, as a number that no other batch has."""
        group, turn = self.places
        return group * self.rounds + turn // self.batch

    @cached_property
    def batch(self) -> int:
        """The number of randomisations in one batch."""
        # The lowest set bit is the largest power of two that divides the rounds.
        return max(
            min(batch_size(self.rounds, len(self.groups)), self.rounds & -self.rounds), BATCH
        )

    def draw(self, rng: np.random.Generator, sizes: ArrayLike, span: int) -> np.ndarray:
        """Return a random integer below each of ``sizes``, drawn once in ``span`` rounds."""
        group, turn = self.places
        shape = (len(self.groups), -(-self.rounds // span), np.size(sizes))
        return rng.integers(np.array(sizes, dtype=int), size=shape)[group, turn // span]

    def balanced(
        self, rng: np.random.Generator, columns: np.ndarray, *, initial: bool = False
    ) -> np.ndarray:
        """Return bits that are set in half of each batch, indexed [parameter set, *columns].

        Each column gets a Walsh function, shuffled anew for each batch. The parity of two is then
        balanced too, unless the batch has so few functions that they share one. The first few
        functions are reserved for an echo's ``initial`` bits, and function 1 for its probe's sign.
        """
        group, turn = self.places
        kept = 8 if self.is_echo and self.batch >= 16 else BATCH
        own = np.arange(kept if kept < self.batch else 1, self.batch)
        if initial:
            # No product of even-numbered functions equals function 1, the probe's sign.
            own = np.array([2, 4, 6] if kept > BATCH else [2, 3])
        shape = (len(self.groups), -(-self.rounds // self.batch), len(own))
        orders = rng.permuted(np.broadcast_to(own, shape), axis=-1)
        functions = orders[..., columns % shape[-1]][group, turn // self.batch]
        return np.bitwise_count(functions.T & turn).T & 1

    def angles(self, names: Sequence[str], rng: np.random.Generator) -> np.ndarray:
        """Return the values of the protocol's parameters, indexed [parameter set, name]."""
        rows = [cell.row or 0 for cell in self.cells]
        settings = np.hstack([V_ANGLES[rows], W_ANGLES[[cell.basis for cell in self.cells]]])
        columns = dict(zip((p.name for p in V_PARAMETERS + W_PARAMETERS), settings.T, strict=True))
        if self.is_random and self.is_echo:
            others = [name for name in names if name.startswith(FLIP) and name != f"{FLIP}0"]
            bits = self.balanced(rng, np.arange(len(others)), initial=True)
            # The pattern repeats after eight rounds. New offsets then average out the parities of
            # several bits, which it leaves unbalanced and on which a correlator depends.
            bits = bits ^ self.draw(rng, [2] * len(others), min(self.batch, 2 * BATCH))
            columns |= dict(zip(others, np.pi * bits.T, strict=True))
            columns[f"{FLIP}0"] = np.pi * self.signs
        unset = np.zeros(len(self))
        return np.reshape([columns.get(name, unset) for name in names], (-1, len(self))).T

    @property
    def is_echo(self) -> bool:
        """Whether each bit is a sign, and not half of a Bell measurement."""
        return self.groups[0][0].basis > 0

    # The two patterns below are needed to read the shots, and so depend on no seed and no device.

    @property
    def signs(self) -> np.ndarray:
        """Whether the echo's probe starts in the eigenvalue −1."""
        return self.places[1] & int(self.is_random and self.is_echo)

    def readout_flips(self, num_bits: int) -> np.ndarray:
        """Return whether a twirl flips each bit before it is read, indexed [parameter set, bit]."""
        turn, bit = self.places[1][:, None], np.arange(num_bits)
        # The last pair, which may be the references, is shifted to meet all the others' patterns.
        pattern = turn + (turn // BATCH) * (bit >= num_bits - 2)
        flips = turn >> np.ones_like(bit) if self.is_echo else pattern >> bit % 2
        return flips & int(self.is_random)


def batch_size(rounds: float, groups: int) -> int:
    """Return the largest power of two that leaves enough batches to estimate their variance."""
    batches = 1 + math.ceil(_DEGREES_OF_FREEDOM / groups)
    return 2 ** int(math.log2(max(rounds / batches, BATCH)))
