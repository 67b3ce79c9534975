"""The fitted clouds as a discriminator for Qiskit's data processing."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from qiskit_experiments.data_processing import BaseDiscriminator

from ..exceptions import QuditError
from ..inference.clouds import Clouds, fit_clouds
from ..inference.clouds.fit import Covariance

# Qiskit joins the labels of a shot's qubits into a string, one character each.
_LABELS = np.array(list("0123456789abcdefghijklmnopqrstuvwxyz"))


class CloudDiscriminator(BaseDiscriminator):
    """Label IQ points ``"0"``, ``"1"``, ``"2"`` and so on, by the cloud that is densest there.

    Args:
        clouds: The clouds of one frequency. Without them, call :meth:`fit` first.
        covariance: The shape of the noise for :meth:`fit`, as for :func:`.fit_clouds`.

    Examples:
        >>> noise = np.random.default_rng(0).normal(0, 0.1, (3, 500, 2)) @ [1, 1j]
        >>> clouds = fit_clouds(noise + [[0], [1], [1j]])
        >>> CloudDiscriminator(clouds).predict([[0.1, 0.9], [0.8, 0.0]])
        ['2', '1']
    """

    def __init__(self, clouds: Clouds | None = None, *, covariance: Covariance = "auto") -> None:
        if clouds is not None and clouds.centers.ndim != 1:
            raise QuditError("These clouds span a sweep. Pick one frequency with clouds.at(index).")
        self._clouds, self._covariance = clouds, covariance

    @property
    def discriminator(self) -> Clouds | None:
        """The clouds."""
        return self._clouds

    def is_trained(self) -> bool:
        """Say whether this discriminator can classify.

        Returns:
            Whether it has clouds.
        """
        return self._clouds is not None

    def fit(self, data: ArrayLike, labels: ArrayLike) -> None:
        """Fit the clouds to ``[I, Q]`` points, labelled with the level that was prepared.

        Args:
            data: The points, of shape ``(shots, 2)``, or complex and of shape ``(shots,)``.
            labels: The prepared level of each point, as a number or a string.
        """
        shots, names = _complex(data), np.asarray(labels).astype(str)
        levels = np.unique(names)
        if names.shape != shots.shape or not np.array_equal(levels, _LABELS[: len(levels)]):
            raise QuditError(
                "Give each point one label, of 0, 1, 2 and so on without a gap; got "
                f"{names.size} labels of {levels[:10].tolist()} for {shots.size} points."
            )
        self._clouds = fit_clouds(
            [shots[names == level] for level in levels], covariance=self._covariance
        )

    def predict(self, data: ArrayLike) -> Any:
        """The label of each ``[I, Q]`` point.

        Args:
            data: The points, of shape ``(..., 2)``, or complex and of any shape.

        Returns:
            One string per point, in nested lists of the same shape.
        """
        if self._clouds is None:
            raise QuditError("This discriminator has no clouds. Pass it some, or call fit first.")
        return _LABELS[self._clouds.classify(_complex(data))].tolist()

    def config(self) -> dict[str, Any]:
        """Describe this discriminator for ``ExperimentEncoder``.

        Returns:
            The clouds in JSON's own types.
        """
        clouds = {} if self._clouds is None else self._clouds.to_dict()
        return clouds if self._covariance == "auto" else clouds | {"fit": self._covariance}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        """Make a discriminator again.

        Args:
            config: What :meth:`config` gave.

        Returns:
            A discriminator with the same clouds.
        """
        clouds = Clouds.from_dict(config) if "centers" in config else None
        return cls(clouds, covariance=config.get("fit", "auto"))


def _complex(points: ArrayLike) -> Any:
    values = np.asarray(points)
    if np.iscomplexobj(values):
        return values
    if values.shape[-1:] != (2,):
        raise QuditError(f"IQ points must be complex, or [I, Q] pairs; got shape {values.shape}.")
    return np.ascontiguousarray(values, dtype=float).view(complex)[..., 0]
