"""The run folder, which is whole at every moment so that a run can go on from it."""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from os import PathLike
from pathlib import Path

from filelock import FileLock, Timeout

from .._files import replacing, write_text
from ..calibrations.storage import check_format, read_json
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from ..io.load import load_sweep
from ..io.npz import save_sweep
from ..io.sweep import Sweep
from .record import FORMAT, VERSION, Record
from .version_1 import upgraded


def joined(first: Sweep, second: Sweep) -> Sweep:
    """The points of both, dated as the second is."""
    dated = {name: value for name, value in second.metadata.items() if name == "time"}
    return replace(first.join(second), metadata={**first.metadata, **dated})


class RunFolder:
    """The files of one run."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self.manifest = self.path / "run.json"
        self.table = self.path / "calibrations.json"
        self.table_before = self.path / "calibrations-before.json"
        self.report = self.path / "report.html"
        self.pending = self.path / ".pending"

    @contextmanager
    def claimed(self, *, resume: bool) -> Iterator[None]:
        """Make the folder, or take up the run in it, and keep other processes out meanwhile."""
        self._refuse_to_overwrite(resume)
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".run.lock", timeout=0)
        try:
            lock.acquire()
        except Timeout as error:
            raise QuditError(f"Another process is running in {self.path}. Wait for it.") from error
        try:
            self._refuse_to_overwrite(resume)
            yield
        finally:
            lock.release()

    def read(self) -> Record:
        """What has happened so far."""
        if not self.manifest.is_file():
            raise QuditError(f"{self.path} is not a run folder: it has no {self.manifest.name}.")
        document = read_json(self.manifest)
        check_format(document, FORMAT, VERSION, str(self.manifest), "run")
        try:
            return Record.from_json(upgraded(document))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise QuditError(f"{self.manifest} is damaged ({error!r}). Restore it.") from error

    def write(self, record: Record) -> None:
        """Replace ``run.json``."""
        write_text(self.manifest, json.dumps(record.to_json(), allow_nan=False))

    def tables(self) -> tuple[QuditCalibrations, QuditCalibrations]:
        """The table as the run found it, and as it is now."""
        before = QuditCalibrations.load(self.table_before)
        return before, QuditCalibrations.load(
            self.table if self.table.exists() else self.table_before
        )

    def saved_job(self, number: int) -> str | None:
        """The name of this job, if its raw IQ is here. That is here in full or not at all."""
        return next((path.name for path in self.file("raw").glob(f"{number:02d}-*")), None)

    def save_raw(self, job: str, sweeps: Mapping[str, Sweep]) -> None:
        """Save the raw IQ of a job, as one file per name."""
        draft = self.pending / job
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        for name, sweep in sweeps.items():
            save_sweep(draft / f"{name}.npz", sweep)
        self.file("raw").mkdir(exist_ok=True)
        draft.rename(self.file(f"raw/{job}"))
        shutil.rmtree(self.pending)

    def load_raw(self, names: Sequence[str]) -> Sweep:
        """The points of these files, as one sweep."""
        return reduce(joined, (load_sweep(self.file(name)) for name in names))

    def readout_sweep(self, qubit: int) -> Sweep:
        """Every shot that the run took of ``qubit`` against the readout frequency."""
        for outcome in reversed(self.read().outcomes):
            if outcome.qubit == qubit and outcome.kind in ("scan", "readout") and outcome.raw:
                return self.load_raw(outcome.raw)
        raise QuditError(f"{self.path} has no readout sweep of qubit {qubit}. See its report.")

    def save_figure(self, name: str, content: bytes) -> None:
        """Save a PNG."""
        self.file(name).parent.mkdir(exist_ok=True)
        with replacing(self.file(name)) as draft:
            draft.write_bytes(content)

    def file(self, name: str) -> Path:
        """The path of a file that ``run.json`` names, which must not lead out of the folder."""
        if Path(name).anchor or ".." in Path(name).parts:
            raise QuditError(f"{self.manifest} names {name!r}, which is outside the run folder.")
        return self.path / name

    def _refuse_to_overwrite(self, resume: bool) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise QuditError(f"{self.path} is a file. Name a new folder for the run.")
        if self.manifest.exists():
            if not resume:
                raise QuditError(
                    f"{self.path} already holds a run. Name a new folder, or go on with that run "
                    "(--resume, or resume=True)."
                )
        # The first table is written just before run.json, so a killed run can leave it alone.
        elif any(
            not entry.name.startswith(".") and not (resume and entry == self.table_before)
            for entry in self.path.glob("*")
        ):
            raise QuditError(f"{self.path} holds other files. Name a new or empty folder.")
