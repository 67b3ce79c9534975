"""The readout's clouds in the table: the rows that hold them, and the tone that they belong to."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import FloatArray
from ..exceptions import QuditError
from ..inference.clouds import Clouds
from ..inference.clouds.densities import heat_of
from ..inference.gaussians import complexes, rms_width, vectors
from ..inference.populations.heat import Heat
from .rows import Row

if TYPE_CHECKING:
    from .table import QuditCalibrations

_OPTIONAL = (
    *("weights", "shots", "covariance", "detail"),
    *("assignment_matrix", "heat_std", "heat_places"),
)


@dataclass(frozen=True, eq=False)
class StoredReadout:
    """All that one measurement of the readout found.

    Attributes:
        clouds: The clouds at its tone.
        counted: The counted assignment matrix, if it is known.
        heat: The part of the clouds' weights that is heat, if they were measured.
    """

    clouds: Clouds
    counted: FloatArray | None
    heat: Heat | None


def readout_rows(clouds: Clouds, counted: FloatArray, heat: Heat) -> dict[str, Any]:
    """The parameters of ``measure`` that hold the clouds of one tone.

    Every one is written every time, so that none is left over from another measurement.
    """
    detail = np.empty(0)
    if (finer := clouds.detail) is not None:
        noise = finer.covariances().reshape(-1, 4)
        detail = np.hstack([vectors(finer.centers), noise, finer.weights])
    return {
        "centers": clouds.centers,
        "sigma": clouds.sigma,
        "covariance": clouds.covariances(),
        "weights": clouds.weights,
        "detail": detail,
        "shots": clouds.shots,
        "assignment_matrix": counted,
        "heat_std": heat.std,
        "heat_places": heat.places,
    }


def stored_clouds(table: "QuditCalibrations", qubit: int, group: str = "default") -> Clouds:
    """The clouds of the table's readout tone, whatever their shape.

    Raises:
        QuditError: If there are none, or if the tone has changed since they were measured.
    """
    return stored_readout(table, qubit, group).clouds


def stored_readout(table: "QuditCalibrations", qubit: int, group: str = "default") -> StoredReadout:
    """:func:`stored_clouds`, with the counted matrix and the heat of the same measurement."""
    with table.locked():
        centers = table.lookup("centers", qubit, "measure", group)
        sigma = centers and _companion(table, centers, "sigma")
        if centers is None or sigma is None:
            raise QuditError(
                f"The table has no readout clouds for qubit {qubit}. Run calibrate() or "
                "ReadoutFrequencySweep first."
            )
        _require_same_tone(table, centers, qubit, group)
        rows = {name: _companion(table, centers, name) for name in _OPTIONAL}
    # A width that was entered later replaces the noise that was measured.
    for name in ("covariance", "detail"):
        if (row := rows[name]) and row.date_time < sigma.date_time and row.source == "measured":
            rows[name] = None
    values = {name: row.value for name, row in rows.items() if row is not None}
    try:
        return _assembled(centers.value, sigma.value, values)
    except ValueError as error:
        raise QuditError(
            f"The stored readout clouds of qubit {qubit} do not fit together: {error} Run "
            "ReadoutFrequencySweep again."
        ) from error


def _assembled(centers: Any, sigma: Any, values: dict[str, Any]) -> StoredReadout:
    weights, shots, covariance = map(values.get, ("weights", "shots", "covariance"))
    clouds = Clouds.of(centers, sigma, weights, shots)
    if covariance is not None and not np.allclose(
        covariance, clouds.covariances(), rtol=0, atol=1e-9 * np.max(clouds.sigma) ** 2
    ):
        clouds = Clouds.of(centers, sigma, weights, shots, covariance)
    if np.size(detail := values.get("detail", ())):
        noise = detail[:, 2:6].reshape(-1, 2, 2)
        width = float(rms_width(noise.mean(axis=0)))
        finer = Clouds(complexes(detail[:, :2]), width, detail[:, 6:], clouds.shots, noise)
        clouds = replace(clouds, detail=finer)
    if "heat_std" in values and "heat_places" in values:
        heat: Heat | None = Heat(clouds.weights[:, 0], values["heat_std"], values["heat_places"])
    else:
        heat = None if clouds.shots is None else heat_of(clouds, clouds.shots)
    return StoredReadout(clouds, values.get("assignment_matrix"), heat)


def _companion(table: "QuditCalibrations", centers: Row, name: str) -> Row | None:
    """The row that was measured together with ``centers``, or that the user entered for them."""
    rows = [
        row
        for row in table.history(name, centers.qubit, "measure")
        if row.valid and row.group == centers.group
    ]
    entered = [
        row
        for row in rows
        if row.source != "measured"
        and (centers.source != "measured" or row.date_time >= centers.date_time)
    ]
    together = [r for r in rows if (r.date_time, r.exp_id) == (centers.date_time, centers.exp_id)]
    return max(reversed(entered or together), key=lambda row: row.date_time, default=None)


def _require_same_tone(table: "QuditCalibrations", centers: Row, qubit: int, group: str) -> None:
    for name, value in vars(table.tone(qubit, group=group)).items():
        # The row that was written with the clouds or, if there is none, the one then in use.
        rows = (
            table.find(name, qubit, "measure", False, own, centers.date_time)
            for own in (centers.group, "default")
        )
        then = next(filter(None, rows), None)
        if then is not None and not np.isclose(then.value, value, rtol=1e-9, atol=0):
            raise QuditError(
                f"The readout {name} of qubit {qubit} has changed since its clouds were "
                "measured. Run ReadoutFrequencySweep again."
            )
