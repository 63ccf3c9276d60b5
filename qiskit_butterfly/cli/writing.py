"""The files that the command writes. None of them replaces a file of another kind."""

import os
import re
import sys
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

import qiskit_butterfly as butterfly
from qiskit_butterfly.storage.files import check_writable
from qiskit_butterfly.visualization import plot_device_map
from qiskit_butterfly.visualization.canvas import check_format, save

from .systems import System, fake_device

_is_our_table = re.compile(rb"(\xef\xbb\xbf)?time,probe,[\w,]+,system\r?\n").match


def check_paths(flags: Namespace) -> None:
    """Raise before anything is measured if a file could not be written, or would be destroyed."""
    read = filter(None, [flags.file, *(flags.members or ()), flags.positions])
    taken = {os.path.realpath(Path(one).expanduser()): "a file that is read" for one in read}
    for name in filter(vars(flags).get, ("checkpoint", "save", "csv", "figure")):
        path = Path(getattr(flags, name)).expanduser()
        if (other := taken.setdefault(os.path.realpath(path), f"--{name}")) != f"--{name}":
            raise ValueError(f"{name} would replace {other}. Choose another name.")
        check_writable(name, path, "result" if name == "save" else None)
        if name == "figure":
            check_format(name, path)
        elif name == "csv":
            _check_table(path)


def _check_table(path: Path) -> None:
    if find_spec("pandas") is None:
        raise ImportError("csv needs pandas. Run 'pip install pandas'.")
    if path.is_file() and path.stat().st_size and not _is_our_table(path.read_bytes()):
        raise ValueError(
            f"csv: {path} exists and is not an earlier table of C, so it is not replaced. Choose "
            "another name, or delete it first."
        )


def write_files(
    result: butterfly.ButterflyVelocityResult, system: System, flags: Namespace
) -> None:
    """Write the files that the flags ask for."""
    if flags.save:
        result.save(flags.save)
    if flags.csv:
        errors = "velocity", "velocity_std", "systematic_error"
        seed = result.metadata.get("seed")
        texts = {
            # As a ket, a state such as 0101 or -+- is neither a number nor a formula.
            "state": " ".join(f"|{label}>" for label in flags.state or ()),
            "paulis": flags.paulis,
            "beta": flags.beta,
            # A spreadsheet would evaluate a name that starts like a formula, and round a lone seed.
            "system": re.sub(r"^(?=[-+=@\s])", "'", f"{system.title}; seed {seed}"),
        }
        table = result.to_dataframe().assign(**{n: getattr(result, n) for n in errors}, **texts)
        # Excel reads UTF-8 only behind a byte-order mark.
        encoding = "utf-8" if system.title.isascii() else "utf-8-sig"
        table.to_csv(flags.csv, index=False, encoding=encoding, compression=None)
    if flags.figure and result.commutator.size:
        figure = plot_device_map(result, fake_device(flags.backend))
        print(f"drew {save(figure, Path(flags.figure).expanduser())}", file=sys.stderr)
