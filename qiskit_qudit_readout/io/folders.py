"""Find the data file in the folder that a lab's software wrote for a run."""

import re
from pathlib import Path

from ..exceptions import QuditError
from . import fields
from .options import ReadOptions

# qibocal; quantify and Tergite; QUAlibrate; PycQED; and a qibocal run with a folder per protocol.
_PATTERNS = (
    *("data.npz", "data.csv", "dataset*.hdf5", "ds_raw.h5", "ds.h5", "*.hdf5"),
    *("data/*/data.npz", "data/*/data.csv"),
)
# What qibocal calls the protocols of each kind.
_PROTOCOLS = {
    "readout": "classification|single.shot|qubit.states",
    "rabi": "rabi",
    "spectroscopy": "qubit.*spectroscopy",
    "resonator": "resonator.spectroscopy|dispersive",
    "ramsey": "ramsey",
    "t1": "t1",
}


def data_file(folder: Path, options: ReadOptions) -> Path:
    """The folder's only data file, or the only one of the kind that is wanted."""
    for pattern in _PATTERNS:
        found = sorted(path for path in folder.glob(pattern) if path.is_file())
        if options.kind and "/" in pattern and len(found) > 1:
            wanted = re.compile(_PROTOCOLS[options.kind], re.IGNORECASE)
            found = [path for path in found if wanted.search(path.parent.name)] or found
        if len(found) == 1:
            return found[0]
        if found:
            shown = (path.parent if "/" in pattern else path for path in found)
            raise QuditError(
                "It holds several measurements: "
                f"{fields.listing(path.relative_to(folder) for path in shown)}. Name one of them."
            )
    raise QuditError(
        "It is a folder with no data of qibocal, PycQED, quantify or QUAlibrate in it. "
        "Name one data file."
    )
