"""The command's flags. Nothing heavy is imported here, so a bad flag fails at once."""

import argparse
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn, TypeAlias

from qiskit_butterfly.version import __version__

# The arguments of argparse's add_argument, for each flag.
Flags: TypeAlias = dict[str, dict[str, Any]]

# argparse takes -1 and -0.5 for values, but -1e-3 and -2. for flags. No flag starts like these.
_is_negative = re.compile(r"-(?:\.?\d|inf|nan)", re.IGNORECASE).match


def _number(default: float, meaning: str) -> dict[str, Any]:
    return {"type": type(default), "default": default, "help": f"{meaning} (default: {default})"}


def _several(kind: Any, metavar: str, meaning: str) -> dict[str, Any]:
    return {"type": kind, "nargs": "+", "action": "extend", "metavar": metavar, "help": meaning}


def _switch(meaning: str) -> dict[str, Any]:
    return {"action": "store_true", "help": meaning}


def _file(meaning: str) -> dict[str, Any]:
    return {"metavar": "FILE", "help": meaning}


def _precision(default: float) -> Flags:
    return {"--precision": _number(default, "the relative shot noise at which to stop")}


def _threshold(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be auto or a number, not {text!r}") from None


_RUNNING: Flags = {
    "--backend": {"help": "a fake device, such as fake_torino (default: no noise)"},
    "--copies": {
        "type": int,
        "choices": [1, 2],
        "help": "2 is the paper's circuit, and 1 the echo on half the qubits (default: 2)",
    },
    "--shots": _number(2_000_000, "the most executions for one velocity"),
    **_precision(0.005),
    "--seed": {"type": int, "help": "make the run repeatable (default: one is drawn and printed)"},
    "--plan": _switch("print what the run is likely to cost, and run nothing"),
    "--json": _switch("print JSON instead of text"),
}
_MEASURING: Flags = {
    "--source": _number(0, "the site that is perturbed"),
    "--probes": _several(int, "SITE", "the sites to watch (default: all)"),
    "--distances": _several(
        float, "DISTANCE", "one for each probe, in any unit (default: the bonds from the source)"
    ),
    "--positions": _file(
        "a table with the coordinates x, y, z of each site; distances are then Euclidean, and a "
        "plane gets a velocity for each direction"
    ),
    "--times": _several(
        float, "TIME", "measure every probe at these times (default: search for each crossing)"
    ),
    "--threshold": {
        "type": _threshold,
        "default": "auto",
        "help": "the value of C that marks the front; auto (the default) follows the centre of a "
        "chaotic front, and is 0.1 otherwise",
    },
    "--state": _several(
        str.strip,
        "LABEL",
        "a product state of the letters 01+-rl, with site 0 on the right, or several for their "
        "mixture; write --state=-+- if it starts with - (default: infinite temperature)",
    ),
    "--beta": {"type": float, "help": "the inverse temperature of a thermal state"},
    "--paulis": {
        "type": str.upper,
        "metavar": "VW",
        "help": "one Pauli on the source and one on the probes, such as XZ (default: all pairs)",
    },
    "--fit": {
        "choices": ["auto", "linear", "broadened", "power"],
        "default": "auto",
        "help": "the curve through the arrival times; power fits the exponent of the distance, "
        "for long-range couplings (default: auto)",
    },
    "--no-exact": _switch("skip the exact velocity, which takes minutes on 11 or 12 sites"),
    "--checkpoint": _file("keep the run here, or resume it"),
    "--save": _file("save the result here, as JSON"),
    "--csv": _file("write the table of C here, with a row for each time and probe"),
    **_RUNNING,
}
_CHAIN: Flags = {
    "--coupling": _number(1.0, "J"),
    "--sites": _number(5, "the number of spins"),
    "--periodic": _switch("close the chain into a ring"),
    "--disorder": _number(0.0, "average over further Z fields, uniform between ± this"),
    "--samples": {"type": int, "help": "the number of chains in that average (default: 20)"},
    **_MEASURING,
}


# For each command: what it measures, its flags, and the flags of a few examples.
_COMMANDS: dict[str, tuple[str, Flags, list[str]]] = {
    "xy": (
        "the XY chain, J sum[(1+r)/2 XX + (1-r)/2 YY + h Z]",
        {"--r": _number(0.0, "the anisotropy"), "--h": _number(0.0, "the field"), **_CHAIN},
        ["--r 2.1 --h 0.8 --sites 5", "--backend fake_torino --copies 1 --plan"],
    ),
    "ising": (
        "the Ising chain, sum[J ZZ + hx X + hz Z]",
        {
            "--hx": _number(1.0, "the transverse field"),
            "--hz": _number(0.0, "the longitudinal field"),
            **_CHAIN,
        },
        ["--hx 1.05 --hz 0.5 --sites 8 --precision 0.02 --csv ising.csv"],
    ),
    "xxz": (
        "the XXZ chain, J sum[XX + YY + delta ZZ]",
        {"--delta": _number(1.0, "the anisotropy"), **_CHAIN},
        ["--delta 0.5 --checkpoint run.json --save result.json"],
    ),
    "random": (
        "brick walls of random gates, with time in layers",
        {
            "--gate": {
                "type": str.lower,
                "default": "haar",
                "help": "haar (the default); or sqrt_iswap or any of Qiskit's two-qubit gates, "
                "such as cz, between random one-qubit gates",
            },
            "--angles": _several(float, "ANGLE", "the gate's angles"),
            "--clifford": _switch("draw Clifford gates, which run at any width"),
            "--sites": _number(10, "the number of qubits"),
            **_MEASURING,
            # The scatter between circuits makes each digit far dearer than for one system.
            **_precision(0.02),
        },
        ["--gate cz --clifford --sites 30", "--gate rzz --angles 0.9"],
    ),
    "chip": (
        "random Clifford circuits on all working couplers of a fake device",
        {
            "--figure": _file("draw C on the device's map there"),
            **_MEASURING,
            "--backend": {"required": True, "help": "a fake device, such as fake_fez"},
            "--copies": _RUNNING["--copies"] | _number(1, "1 is the echo, and 2 needs two copies"),
            **_precision(0.03),
        },
        ["--backend fake_fez --source 87 --shots 4000000 --figure chip.png"],
    ),
    "file": (
        "a Hamiltonian or a Floquet period from a file",
        {
            "file": {
                "metavar": "PATH",
                "help": "Pauli terms as JSON, a table or a printed sum, where ZIX is X0 Z2; or a "
                "circuit as OpenQASM or QPY",
            },
            "--members": _several(str, "PATH", "average C with that of these files"),
            **_MEASURING,
        },
        ["terms.csv --source 2 --positions sites.csv", "period.qasm --json"],
    ),
    "paper": (
        "the paper's two five-site chains, beside its table",
        {"--figures": {"metavar": "FOLDER", "help": "draw the paper's figures there"}, **_RUNNING},
        ["--figures figures", "--backend fake_torino --precision 0.02"],
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        message = message.replace("' -", "'-")
        self.exit(2, f"qiskit-butterfly: error: {message} (see {self.prog} --help)\n")


def parsed(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the flags, or exit with a message. A flag of another command is None."""
    parser = _parser()
    # Behind a space a negative number is no flag, and float and int ignore the space.
    given = parser.parse_args([f" {word}" if _is_negative(word) else word for word in arguments])
    names = (flag.lstrip("-").replace("-", "_") for _, own, _ in _COMMANDS.values() for flag in own)
    values = {k: v.removeprefix(" ") if isinstance(v, str) else v for k, v in vars(given).items()}
    flags = argparse.Namespace(**dict.fromkeys(names) | values)
    if not 0 < flags.precision < 1:
        parser.error("--precision must be above 0 and below 1, such as 0.02 for 2%")
    if flags.samples is not None and not flags.disorder:
        parser.error("--samples has no effect without --disorder")
    if flags.state and flags.beta is not None:
        parser.error("--state and --beta each choose the state, so give only one")
    if flags.copies == 2 and (flags.state or flags.beta is not None):
        parser.error("--copies 2 has no effect with --state or --beta, which run on one copy")
    for name in "checkpoint", "save", "csv", "figure", "figures", "no_exact":
        if flags.plan and getattr(flags, name):
            parser.error(
                f"--{name.replace('_', '-')} has no effect with --plan, which runs nothing"
            )
    return flags


def _parser() -> argparse.ArgumentParser:
    description = (
        "Measure a butterfly velocity: the speed at which a perturbation spreads through a spin "
        "system. The front is followed in C, the squared commutator between the source and a probe."
    )
    examples = [f"{name} {own[0]}" for name, (_, _, own) in _COMMANDS.items()]
    top = _Parser("qiskit-butterfly", **_help(description, examples))
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)
    for name, (summary, flags, own) in _COMMANDS.items():
        shown = _help(f"Measure {summary}.", [f"{name} {example}" for example in own])
        command = commands.add_parser(name, help=summary, **shown)
        for flag, options in flags.items():
            command.add_argument(flag, **options)
    return top


def _help(description: str, examples: list[str]) -> dict[str, Any]:
    """Return the arguments of a parser whose help ends in these examples."""
    return {
        "description": textwrap.fill(description, 79),
        "epilog": "\n  qiskit-butterfly ".join(["examples:", *examples]),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
