"""What each command does. It is a thin shell over the library."""

from __future__ import annotations

import re
import secrets
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import qiskit_butterfly as butterfly

from .flags import parsed

# The paper's table: r, h, and its classical and FakeTorino velocities on five sites.
_PAPER = {"isotropic": (0.0, 0.0, 2.066, 1.972), "anisotropic": (2.1, 0.8, 3.717, 3.745)}
_FLAG_OF = {"num_sites": "sites", "max_shots": "shots", "initial_state": "state"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    flags = parsed(sys.argv[1:] if arguments is None else arguments)
    warn_once = cache(partial(_complain, "warning", flags))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            print(_paper(flags) if flags.command == "paper" else _one_system(flags))
    except KeyboardInterrupt as error:
        _complain("error", flags, " ".join(["interrupted.", *getattr(error, "__notes__", [])]))
        return 130
    except (ImportError, OSError, TypeError, ValueError, butterfly.ButterflyError) as error:
        message = re.sub(r"^\[Errno \d+\] ", "", str(error))
        _complain("error", flags, " ".join([message, *getattr(error, "__notes__", [])]))
        return 2 if isinstance(error, ImportError | OSError | TypeError | ValueError) else 1
    return 0


def _complain(kind: str, flags: Namespace, message: str) -> None:
    """Print one line, with the flags in place of the library's arguments."""
    name = re.split(r"\W", message)[0]
    flag = _FLAG_OF.get(name, name)
    if getattr(flags, flag, None) is not None and flag != "file":
        message = f"--{flag}{message[len(name) :]}"
    message = re.sub(
        r"""(?<![\w(])(fit|threshold|copies)=(["']?)(\w+(?:\.\d+)?)\2""", r"--\1 \3", message
    )
    message = " ".join(message.replace("max_shots", "--shots").split())
    print(f"qiskit-butterfly: {kind}: {message}", file=sys.stderr)


def _one_system(flags: Namespace) -> str:
    from . import output, systems, writing
    from .positions import load_positions

    writing.check_paths(flags)
    # The fields are drawn before the run is, so they need a seed that a checkpoint can find again.
    if flags.disorder and flags.seed is None:
        flags.seed = 0
    system = systems.chosen(flags)
    own_positions = None if flags.distances else system.positions
    sites = {
        **{name: getattr(flags, name) for name in ("source", "probes", "distances", "paulis")},
        "initial_state": systems.initial_state(system, flags),
        "positions": load_positions(flags.positions) if flags.positions else own_positions,
    }
    report = _report(flags, system, sites, {"threshold": flags.threshold, "fit": flags.fit})
    return output.as_json(report.values) if flags.json else report.text


def _paper(flags: Namespace) -> str:
    from qiskit_butterfly.visualization import paper

    from . import output, systems

    flags.seed = secrets.randbits(32) if flags.seed is None else flags.seed
    folder = flags.figures and paper.prepare_folder(flags.figures)
    # The paper follows the level C = 0.1, whatever the system.
    reports = {
        name: _report(flags, systems.chain("xy", 5, r=r, h=h), {}, {"threshold": 0.1})
        for name, (r, h, *_) in _PAPER.items()
    }
    chains = {name: (*_PAPER[name][:2], one.measured) for name, one in reports.items()}
    for path in paper.draw_paper_figures(folder, chains) if folder else ():
        print(f"drew {path}", file=sys.stderr)
    if flags.json:
        return output.as_json({name: one.values for name, one in reports.items()})
    table = [] if flags.plan else [output.beside_the_paper(reports, _PAPER)]
    return "\n\n".join([one.text for one in reports.values()] + table)


def _report(flags: Namespace, system: Any, sites: dict[str, Any], fitting: dict[str, Any]) -> Any:
    """Plan or measure with those arguments, which the exact velocity takes too."""
    from . import output, systems, writing

    options = {"copies": flags.copies or 2, "seed": flags.seed}
    estimator = (
        butterfly.YKYOTOC(reference_qubits=False, **options)
        if flags.backend is None
        else butterfly.YKYOTOC.from_backend(systems.fake_device(flags.backend), **options)
    )
    algorithm = butterfly.ButterflyVelocity(
        estimator, precision=flags.precision, max_shots=flags.shots, **fitting
    )
    if flags.plan:
        plan = algorithm.plan(system.dynamics, times=flags.times, **sites)
        return output.of_plan(system, plan, flags)
    try:
        measured = algorithm.estimate(
            system.dynamics, times=flags.times, checkpoint=flags.checkpoint, **sites
        )
    except butterfly.NoSpreadingError as error:
        writing.write_files(error.result, system, flags)
        seed = error.result.metadata.get("seed")
        drawn = f" The seed was {seed}." if flags.seed is None and seed is not None else ""
        path = flags.save or flags.csv
        kept = f"The data so far are in {path}." if path else "Add --save to keep such data."
        raise butterfly.NoSpreadingError(f"{error.result.warnings[0]} {kept}{drawn}") from None
    writing.write_files(measured, system, flags)
    exact = None
    # The exact front is watched to its end, whichever times were measured. A large system has none.
    with suppress(ValueError, butterfly.NoSpreadingError), warnings.catch_warnings(action="ignore"):
        if not flags.no_exact:
            exact = butterfly.reference.exact_velocity(system.dynamics, **sites, **fitting)
    return output.of_result(system, measured, exact, flags)
