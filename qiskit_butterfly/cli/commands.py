"""The command line: a thin shell over the library."""

from __future__ import annotations

import json
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import qiskit_butterfly as butterfly

from . import systems
from .flags import parsed
from .output import Outcome, as_json, as_text, plan_as_json

# The paper's table: r, h, and its classical and FakeTorino velocities on five sites.
_PAPER = {"isotropic": (0.0, 0.0, 2.066, 1.972), "anisotropic": (2.1, 0.8, 3.717, 3.745)}
_FLAG_OF = {"num_sites": "sites", "max_shots": "shots", "initial_state": "state"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    flags = parsed(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            print(_paper(flags) if flags.command == "paper" else _one_system(flags))
    except KeyboardInterrupt:
        _complain("error", "interrupted")
        return 130
    except OSError as error:
        _complain("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        return 2
    except (ImportError, TypeError, ValueError) as error:
        _complain("error", _in_terms_of_flags(str(error), flags))
        return 2
    except butterfly.ButterflyError as error:
        _complain("error", error)
        return 1
    return 0


def _complain(kind: str, message: object) -> None:
    print(f"qiskit-butterfly: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _in_terms_of_flags(message: str, flags: Namespace) -> str:
    """Put the flag in place of the argument's name that a library error starts with."""
    name = re.split(r"\W", message)[0]
    flag = _FLAG_OF.get(name, name)
    if flag == "state" and vars(flags).get("beta") is not None:
        return message
    return f"--{flag}{message[len(name) :]}" if flag in vars(flags) else message


def _one_system(flags: Namespace) -> str:
    from qiskit_butterfly.storage.files import check_writable, checked_path

    from .positions import load_positions

    system = systems.chosen(flags)
    sites = {name: getattr(flags, name) for name in ("source", "probes", "distances", "times")}
    sites |= {"initial_state": systems.initial_state(system, flags), "paulis": flags.paulis}
    if flags.positions:
        sites["positions"] = load_positions(flags.positions)
    elif flags.distances is None:
        sites["positions"] = system.positions
    fitting = {name: getattr(flags, name) for name in ("threshold", "fit")}
    if flags.plan:
        return _printed(_planned(flags, system, sites, fitting))
    if flags.save:
        check_writable("save", path := checked_path("save", flags.save))
        read = [flags.file, *flags.members] if "file" in flags and path.exists() else []
        if any(path.samefile(Path(one).expanduser()) for one in read):
            raise ValueError("save would replace the file that is measured. Choose another name.")
    if vars(flags).get("figure"):
        from qiskit_butterfly.visualization.canvas import check_format

        check_writable("figure", path := checked_path("figure", flags.figure))
        check_format("figure", path)
    outcome = _measure(flags, system, sites, fitting)
    return _printed(as_json(outcome, flags) if flags.json else as_text(outcome))


def _printed(report: str | dict[str, Any]) -> str:
    return report if isinstance(report, str) else json.dumps(report, indent=2)


def _paper(flags: Namespace) -> str:
    chosen = {name: systems.chain("xy", 5, r=r, h=h) for name, (r, h, *_) in _PAPER.items()}
    if flags.plan:
        plans = {name: _planned(flags, system, {}, {}) for name, system in chosen.items()}
        return _printed(plans if flags.json else "\n\n".join(map(str, plans.values())))
    if flags.figures:
        from qiskit_butterfly.visualization.paper import draw_paper_figures, prepare_folder

        folder = prepare_folder(flags.figures)
    outcomes = {name: _measure(flags, system, {}, {}) for name, system in chosen.items()}
    if flags.figures:
        chains = {name: (*_PAPER[name][:2], one.measured) for name, one in outcomes.items()}
        for path in draw_paper_figures(folder, chains):
            print(f"drew {path}", file=sys.stderr)
    if flags.json:
        return _printed({name: as_json(one, flags) for name, one in outcomes.items()})
    columns = "{:<13}{:>4}{:>5}{:>10}{:>8}{:>17}{:>17}{:>19}"
    headings = "analytic", "exact", "measured", "paper, classical", "paper, FakeTorino"
    table = [columns.format("chain", "r", "h", *headings)]
    for name, one in outcomes.items():
        r, h, *published = _PAPER[name]
        assert one.exact is not None
        ours = f"{one.measured.velocity:.3f} ± {one.measured.velocity_std:.3f}"
        exact = f"{one.system.analytic:.4f}", f"{one.exact.velocity:.4f}"
        table.append(columns.format(name, r, h, *exact, ours, *published))
    return "\n\n".join([*map(as_text, outcomes.values()), "\n".join(table)])


def _planned(
    flags: Namespace, system: systems.System, sites: dict[str, Any], fitting: dict[str, Any]
) -> str | dict[str, Any]:
    plan = _algorithm(flags, fitting).plan(system.dynamics, **sites)
    return plan_as_json(system, plan, flags) if flags.json else f"{system.title}\n{plan}"


def _measure(
    flags: Namespace, system: systems.System, sites: dict[str, Any], fitting: dict[str, Any]
) -> Outcome:
    """Measure with those arguments, which the exact velocity takes too."""
    checkpoint, save, skips_exact = map(vars(flags).get, ("checkpoint", "save", "no_exact"))
    algorithm = _algorithm(flags, fitting)
    try:
        measured = algorithm.estimate(system.dynamics, checkpoint=checkpoint, **sites)
    except butterfly.NoSpreadingError as error:
        _keep(error.result, flags)
        kept = f"The data so far are in {save}." if save else "Add --save to keep such data."
        raise butterfly.NoSpreadingError(f"{error.result.warnings[0]} {kept}") from None
    _keep(measured, flags)
    if skips_exact:
        return Outcome(system, measured, None)
    try:
        with warnings.catch_warnings(action="ignore", category=butterfly.ButterflyWarning):
            exact = butterfly.reference.exact_velocity(system.dynamics, **sites, **fitting)
    except (ValueError, butterfly.NoSpreadingError):
        exact = None
    return Outcome(system, measured, exact)


def _keep(result: butterfly.ButterflyVelocityResult, flags: Namespace) -> None:
    """Write the files that the flags ask for."""
    if save := vars(flags).get("save"):
        result.save(save)
    if vars(flags).get("figure") and result.commutator.size:
        from qiskit_butterfly.visualization import plot_device_map
        from qiskit_butterfly.visualization.canvas import pyplot

        figure = plot_device_map(result, systems.fake_device(flags.backend))
        figure.savefig(path := Path(flags.figure).expanduser(), dpi=130)
        pyplot().close(figure)
        print(f"drew {path}", file=sys.stderr)


def _algorithm(flags: Namespace, fitting: dict[str, Any]) -> butterfly.ButterflyVelocity:
    return butterfly.ButterflyVelocity(
        _estimator(flags), precision=flags.precision, max_shots=flags.shots, **fitting
    )


def _estimator(flags: Namespace) -> butterfly.YKYOTOC:
    if flags.backend is None:
        return butterfly.YKYOTOC(reference_qubits=False, copies=flags.copies, seed=flags.seed)
    backend = systems.fake_device(flags.backend)
    return butterfly.YKYOTOC.from_backend(backend, copies=flags.copies, seed=flags.seed)
