"""The command line's flags. Nothing heavy is imported here, so a bad flag fails at once."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from qiskit_butterfly.version import __version__

_PRECISION = 0.005
# For each model: its Hamiltonian, and each parameter's default and meaning.
MODELS = {
    "xy": (
        "the XY chain, J sum[(1+r)/2 XX + (1-r)/2 YY + h Z]",
        {"r": (0.0, "anisotropy"), "h": (0.0, "transverse field")},
    ),
    "ising": (
        "the Ising chain, sum[J ZZ + hx X + hz Z]",
        {"hx": (1.0, "transverse field"), "hz": (0.0, "longitudinal field")},
    ),
    "xxz": ("the XXZ chain, J sum[XX + YY + delta ZZ]", {"delta": (1.0, "anisotropy")}),
}
# argparse takes -1 and -0.5 for values, but -1e-3 and -2. for flags. No flag starts like these.
_is_negative = re.compile(r"-(?:\.?\d|inf|nan)", re.IGNORECASE).match


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        message = message.replace("' -", "'-")
        self.exit(2, f"qiskit-butterfly: error: {message} (see {self.prog} --help)\n")


def parsed(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the flags, or exit with a message. Any negative number is a value."""
    # Behind a space it is no flag, and float and int ignore the space.
    shielded = {f" {word}": word for word in arguments if _is_negative(word)}
    flags = parser().parse_args([f" {word}" if _is_negative(word) else word for word in arguments])
    for name, value in vars(flags).items():
        if isinstance(value, str):
            setattr(flags, name, shielded.get(value, value))
    return flags


def parser() -> argparse.ArgumentParser:
    """Return the parser."""
    top = _Parser(prog="qiskit-butterfly", description="Measure a butterfly velocity.")
    top.add_argument("--version", action="version", version=__version__)
    names = "{xy,ising,xxz,random,chip,file,paper}"
    commands = top.add_subparsers(dest="command", metavar=names, required=True)

    def measuring(name: str, summary: str, details: str = "") -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"Measure {summary}. {details}")

    for name, (summary, parameters) in MODELS.items():
        command = measuring(name, summary)
        for flag, (default, meaning) in parameters.items():
            _number(command, flag, default, meaning)
        _number(command, "coupling", 1.0, "J")
        _number(command, "sites", 5, "number of spins")
        command.add_argument("--periodic", action="store_true", help="close the chain into a ring")
        _number(command, "disorder", 0.0, "average over further Z fields, uniform in ± this")
        _number(command, "samples", 20, "the chains in that average, drawn from --seed or from 0")
        _add_measuring(command)

    command = measuring("random", "brick walls of random gates", "Time counts their layers.")
    command.add_argument(
        "--gate",
        default="haar",
        help="haar (the default); or sqrt_iswap or any of Qiskit's two-qubit gates, such as cz, "
        "between random one-qubit gates",
    )
    command.add_argument(
        "--angles", type=float, nargs="+", default=[], metavar="ANGLE", help="the gate's angles"
    )
    command.add_argument(
        "--clifford", action="store_true", help="draw Clifford gates, which run at any width"
    )
    _number(command, "sites", 10, "number of qubits")
    # The scatter between circuits makes each digit far dearer than for one system.
    _add_measuring(command, precision=0.02)

    command = measuring(
        "chip",
        "random Clifford circuits on all working couplers of a fake device",
        "Each gate is a CZ between random one-qubit gates, and time counts layers.",
    )
    command.add_argument("--figure", metavar="FILE", help="draw C on the device's map there")
    _add_measuring(command, precision=0.03, is_chip=True)

    command = measuring(
        "file",
        "a Hamiltonian or a Floquet period from a file",
        "A Pauli label has qubit 0 on the right, as in Qiskit: ZIX is X0 Z2.",
    )
    command.add_argument(
        "file",
        metavar="PATH",
        help="Pauli terms as JSON, a table or a printed sum; or a circuit as OpenQASM or QPY",
    )
    command.add_argument(
        "--members",
        nargs="+",
        default=[],
        metavar="PATH",
        help="average C with that of these files",
    )
    _add_measuring(command)

    paper = commands.add_parser("paper", help="the paper's two five-site chains, beside its table")
    paper.add_argument("--figures", metavar="FOLDER", help="also draw the paper's figures there")
    _add_shared(paper)
    return top


def _add_measuring(
    command: argparse.ArgumentParser, precision: float = _PRECISION, *, is_chip: bool = False
) -> None:
    _number(command, "source", 0, "the site that is perturbed")
    command.add_argument(
        "--probes", type=int, nargs="+", metavar="SITE", help="the sites to watch (default: all)"
    )
    command.add_argument(
        "--distances",
        type=float,
        nargs="+",
        metavar="DISTANCE",
        help="one for each probe, in any unit (default: the bonds from the source)",
    )
    command.add_argument(
        "--positions",
        metavar="FILE",
        help="a table with a row of coordinates for each site; distances are then Euclidean, and "
        "a plane gets a velocity for each direction",
    )
    command.add_argument(
        "--times",
        type=float,
        nargs="+",
        metavar="TIME",
        help="measure every probe at these times (default: search for each crossing)",
    )
    command.add_argument(
        "--threshold",
        type=_threshold,
        default="auto",
        help="the commutator that marks the front; auto (the default) follows the centre of a "
        "chaotic front, and is 0.1 otherwise",
    )
    state = command.add_mutually_exclusive_group()
    state.add_argument(
        "--state",
        type=str.strip,
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="a product state of the letters 01+-rl, with site 0 on the right, or several for "
        "their mixture; write --state=-+- if it starts with - (default: infinite temperature)",
    )
    state.add_argument("--beta", type=float, help="the inverse temperature of a thermal state")
    command.add_argument(
        "--paulis",
        type=str.upper,
        metavar="VW",
        help="one Pauli on the source and one on the probes, such as XZ (default: all pairs)",
    )
    command.add_argument("--fit", choices=["auto", "linear", "broadened"], default="auto")
    command.add_argument(
        "--no-exact",
        action="store_true",
        help="skip the same system's exact velocity, which takes minutes on 11 or 12 sites",
    )
    command.add_argument("--checkpoint", metavar="FILE", help="keep the run here, or resume it")
    command.add_argument("--save", metavar="FILE", help="save the result here")
    _add_shared(command, precision, is_chip=is_chip)


def _threshold(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be auto or a number, not {text!r}") from None


def _add_shared(
    command: argparse.ArgumentParser, precision: float = _PRECISION, *, is_chip: bool = False
) -> None:
    device = "a fake device, such as fake_torino" + " (default: no noise)" * (not is_chip)
    command.add_argument("--backend", required=is_chip, help=device)
    copies = "2 is the paper's circuit, and 1 the echo on half the qubits"
    _number(command, "copies", 1 if is_chip else 2, copies)
    _number(command, "shots", 2_000_000, "the most executions for one velocity")
    _number(command, "precision", precision, "the relative shot noise at which to stop")
    command.add_argument("--seed", type=int, help="make the run repeatable")
    command.add_argument(
        "--plan", action="store_true", help="print what the run is likely to cost, and run nothing"
    )
    command.add_argument("--json", action="store_true", help="print JSON instead of text")


def _number(command: argparse.ArgumentParser, flag: str, default: float, meaning: str) -> None:
    command.add_argument(
        f"--{flag}", type=type(default), default=default, help=f"{meaning} (default: {default})"
    )
