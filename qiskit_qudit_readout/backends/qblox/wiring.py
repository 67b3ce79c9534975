"""What a ``HardwareAgent`` says of its qubits and of the ports that reach them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import FloatArray
from ...circuit.pulses import gaussian
from ...exceptions import QuditError
from ..mixing import Band, OscillatorRule

#: The length of a sample in seconds, and the samples in one cycle of a sequencer.
DT, GRID = 1e-9, 4
# How far a sequencer's oscillator reaches, and the grid on which we place the module's, in Hz.
_REACH, _OSCILLATOR_STEP = 500e6, 10e6
# The scheduler's DRAG pulse lasts this many standard deviations.
_SIGMAS = 8


@dataclass(frozen=True)
class Line:
    """A port with the clock that the lab uses on it, so that the lab's options for both apply.

    Attributes:
        output: The module's output, such as ``cluster0.module2.complex_output_0``.
        carrier: The clock's frequency at the start of our programs, in Hz.
    """

    port: str
    clock: str
    output: str
    band: Band
    carrier: float


@dataclass(frozen=True)
class Lines:
    """How one qubit is driven and read. Times are in samples.

    Attributes:
        delay: From the start of a tone to that of its integration.
        excess: How much longer the integration is than the tone.
        relaxation: The wait after a readout.
        weights: The lab's integration weights for I and for Q, by the tone length that they suit.
    """

    drive: Line
    readout: Line
    delay: int
    excess: int
    relaxation: int
    weights: Mapping[int, tuple[FloatArray, FloatArray]]


def known_values(element: Any) -> dict[str, float | None]:
    """What a transmon element says of itself, as arguments of ``add_qudit``."""
    f01, f12 = _number(element, "clock_freqs.f01"), _number(element, "clock_freqs.f12")
    known = {
        "frequency": f01,
        "anharmonicity": f12 - f01 if f01 and f12 and f12 < f01 else None,
        "readout_frequency": _number(element, "clock_freqs.readout"),
        "readout_amplitude": _number(element, "measure.pulse_amp"),
    }
    if length := _number(element, "measure.pulse_duration"):
        known["readout_duration"] = _on_grid(length)
    height, length = _number(element, "rxy.amp180"), _number(element, "rxy.duration")
    if height and length:
        # Our pulse is wider than the scheduler's, so it needs less height for the same area.
        duration = _on_grid(length)
        area = height * math.sqrt(math.tau) * length / DT / _SIGMAS
        ours = float(gaussian(duration, duration / 4)[0].sum())
        known |= {"amplitude": area / ours, "duration": duration}
    return known


def lines(
    agent: Any,
    name: str,
    qubit: int,
    rule: OscillatorRule,
    times: Mapping[str, float | None],
    flat_weights: bool,
) -> Lines:
    """Read one qubit's wiring. ``times`` holds the backend's own arguments, which come first."""
    element, known = agent.quantum_device.elements.get(name), rule.known[qubit]
    hardware, ports = agent.hardware_configuration, getattr(element, "ports", None)

    def seconds(argument: str, parameter: str) -> float:
        value = times[argument] or _number(element, parameter)
        if not value:
            raise QuditError(f"{name} has no {parameter}. Give the backend {argument}, in seconds.")
        return value

    port, clock = getattr(ports, "microwave", f"{name}:mw"), f"{name}.01"
    output, lab = _output(hardware, port), _band(hardware, port, clock, known.get("frequency"))
    band = rule.band(qubit, lab, _OSCILLATOR_STEP, _shared_with(hardware, port, output))
    # A mixer is calibrated at the lab's own clock frequency.
    own = known.get("frequency") or band.centre
    usable = band.centre == lab.centre and abs(own - band.centre) <= _REACH
    drive = Line(port, clock, output, band, round(own if usable else band.centre))

    port, clock = getattr(ports, "readout", f"{name}:res"), f"{name}.ro"
    output = _output(hardware, port)
    band = _band(hardware, port, clock, known.get("readout_frequency"))
    window, tone = (
        _number(element, f"measure.{n}") for n in ("integration_time", "pulse_duration")
    )
    weights = _weights(element)
    return Lines(
        drive,
        Line(port, clock, output, band, band.centre),
        delay=round(seconds("acquisition_delay", "measure.acq_delay") / DT),
        excess=GRID * round((window - tone) / DT / GRID) if window and tone else 0,
        relaxation=GRID
        * math.ceil(seconds("relaxation_time", "reset.duration") / DT / GRID - 1e-6),
        weights={_on_grid(tone): weights} if tone and weights and not flat_weights else {},
    )


def _weights(element: Any) -> tuple[FloatArray, FloatArray] | None:
    """The element's weights for I and for Q, if its own measurements use them."""
    measure = getattr(element, "measure", None)
    if getattr(measure, "acq_weight_type", None) != "Numerical":
        return None
    i, q = (np.asarray(getattr(measure, f"acq_weights_{path}"), dtype=float) for path in "ab")
    step = 1 / (_number(element, "measure.acq_weights_sampling_rate") or 1 / DT)
    given, wanted = step * np.arange(i.size), DT * np.arange(round(i.size * step / DT))
    return (np.interp(wanted, given, i), np.interp(wanted, given, q)) if i.size else None


def _output(hardware: Any, port: str) -> str:
    graph = hardware.connectivity.graph.to_undirected(as_view=True)
    if port not in graph:
        raise QuditError(f"The hardware configuration connects nothing to the port {port}. Add it.")
    outputs = [node for node in graph[port] if "complex_output" in node]
    module = _module(hardware, outputs[0]) if len(outputs) == 1 else None
    if module is None or module.instrument_type not in ("QCM_RF", "QRM_RF"):
        raise QuditError(
            f"The port {port} is on {', '.join(graph[port])}. Only one output of a QCM-RF or "
            "QRM-RF module per port is supported."
        )
    channel = getattr(module, outputs[0].rpartition(".")[2], None)
    if getattr(channel, "downconverter_freq", None) or not getattr(channel, "mix_lo", True):
        raise QuditError(
            f"The port {port} has a downconverter, or mix_lo switched off. Neither is supported."
        )
    return str(outputs[0])


def _module(hardware: Any, output: str) -> Any:
    cluster, module, _ = output.split(".")
    return hardware.hardware_description[cluster].modules.get(int(module.removeprefix("module")))


def _shared_with(hardware: Any, port: str, output: str) -> str | None:
    if _module(hardware, output).instrument_type == "QRM_RF":
        return "The module's input"
    graph = hardware.connectivity.graph.to_undirected(as_view=True)
    return next((f"The port {other}" for other in graph[output] if other != port), None)


def _band(hardware: Any, port: str, clock: str, frequency: float | None) -> Band:
    """The lab may fix the oscillator itself, or its distance from the clock."""
    given = (hardware.hardware_options.modulation_frequencies or {}).get(f"{port}-{clock}")
    centre, offset = getattr(given, "lo_freq", None), getattr(given, "interm_freq", None)
    if centre is not None:
        return Band(port, centre, _REACH)
    if offset is not None and frequency:
        return Band(port, frequency - offset, _REACH)
    raise QuditError(
        f"The hardware options fix no local oscillator for {port}-{clock}. Give it a lo_freq in "
        "modulation_frequencies."
    )


def _number(element: Any, path: str) -> float | None:
    """A parameter of a device element, if it has it and it is set."""
    for name in path.split("."):
        element = getattr(element, name, None)
    return float(element) if element is not None and np.isfinite(element) else None


def _on_grid(seconds: float) -> int:
    return GRID * max(round(seconds / DT / GRID), 1)
