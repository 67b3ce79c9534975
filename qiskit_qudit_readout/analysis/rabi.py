"""The pi amplitude from a sweep of the drive amplitude."""

from functools import partial
from typing import ClassVar

import numpy as np

from ..exceptions import QuditError
from ..fitting.oscillation import fit_oscillation
from ..io.sweep import Sweep
from .base import Findings
from .curve import Curves, QuditCurveAnalysis, summarize
from .traces import (
    fitted_series,
    measured,
    require_fixed,
    signal_label,
    signal_of,
    title,
    wild_notes,
)

_EQUATION = "offset + height * (1 - exp(-decay*u - blur*u**2) * cos(pi * angle)) / 2 + drift * u"


class RabiAnalysis(QuditCurveAnalysis):
    """Find the pi amplitude of a one-photon transition from a sweep of the ``amplitude``.

    With ``u`` the amplitude over the largest one of the sweep, the model is::

        signal = offset + height * (1 - contrast * cos(pi * angle)) / 2 + drift * |u|
        contrast = exp(-decay * |u| - blur * u**2)
        angle = phase + (1 - phase) * drive(amplitude) / drive(pi_amplitude)
        drive = u / sqrt(1 + compression * u**2 + knee * u**4)

    Only ``offset``, ``height`` and ``pi_amplitude`` are always fitted. The others stay 0 unless the
    data asks for them. The result ``pi_amplitude`` is the first maximum of the transfer, counted
    from zero amplitude. The table gets it as ``amplitude``, and gets a ``rabi_law`` that passes
    through the fitted pi/2 amplitude.

    Examples:
        >>> amplitude = np.linspace(0, 1, 41)
        >>> iq = (2 + 1j) * np.sin(np.pi / 2 * np.tanh(amplitude) / np.tanh(0.4)) ** 2
        >>> sweep = Sweep(tuple(iq[:, None]), {"amplitude": amplitude})
        >>> findings = RabiAnalysis().analyze(sweep)
        >>> print(f"{findings.results['pi_amplitude'].n:.3f}", *findings.notes)
        0.400 The drive compresses, by 2.4 dB at the end of the sweep.
    """

    _degree: ClassVar[int] = 1
    _parameters: ClassVar[tuple[str, ...]] = (
        *("pi_amplitude", "offset", "height", "phase"),
        *("compression", "knee", "decay", "blur", "drift"),
    )

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the oscillation.

        Args:
            sweep: Points with an ``amplitude``, as single shots or averaged.

        Returns:
            The ``pi_amplitude``, as a ``ufloat``.
        """
        signal, notes = signal_of(sweep, "amplitude")
        require_fixed(sweep, "frequency", "state")
        constraints = self.constraints()
        if (given := constraints.given("pi_amplitude")) is not None and given <= 0:
            raise QuditError(f"The pi_amplitude must be above 0; got {given}.")
        found = fit_oscillation(signal, degree=self._degree, constraints=constraints)
        amplitude = measured(found.pi_amplitude, found.error)
        findings = Findings(
            results={"pi_amplitude": amplitude},
            updates={"amplitude": amplitude, "rabi_law": list(found.law)},
            problem=found.problem,
            notes=notes + found.notes + wild_notes(found.fit),
        )
        mark = float(np.copysign(found.pi_amplitude, found.unit))
        curves = Curves(
            partial(fitted_series, signal, found.fit),
            title("Rabi oscillation", sweep),
            xlabel="Drive amplitude",
            ylabel=signal_label(signal),
            marks={f"pi amplitude {found.pi_amplitude:.4g}": mark},
            summary=summarize(found.fit, _EQUATION),
        )
        return self.with_curves(findings, curves, {"pi_amplitude": found.pi_amplitude})


class QuadraticRabiAnalysis(RabiAnalysis):
    """Find the pi amplitude of a two-photon transition from a sweep of the ``amplitude``.

    The model and the results are those of :class:`RabiAnalysis`, except that the angle goes with
    the square of a weak drive, and saturates for a strong one::

        angle = phase + (1 - phase) * (linear * |amplitude| / pi_amplitude + (1 - linear) * square)
        square = drive(amplitude) / drive(pi_amplitude)
        drive = u**2 / (1 + compression * u**2 + knee * u**4)

    Here ``compression`` is always fitted, and ``linear`` stays 0 unless the data asks for it.

    Examples:
        >>> amplitude = np.linspace(0, 0.7, 41)
        >>> iq = 1j * np.sin(np.pi / 2 * (amplitude / 0.5) ** 2) ** 2
        >>> sweep = Sweep(tuple(iq[:, None]), {"amplitude": amplitude})
        >>> round(QuadraticRabiAnalysis().analyze(sweep).results["pi_amplitude"].n, 3)
        0.5
    """

    _degree = 2
    _parameters = (*RabiAnalysis._parameters, "linear")
