"""A LabOne Q backend that needs no instrument."""

from ..extras import require
from .backend import LabOneQBackend


def emulated_backend() -> LabOneQBackend:
    """Make two made-up transmons on an SHFQC in emulation mode.

    Returns:
        A backend that compiles and runs every job, and whose data is placeholders.

    Examples:
        >>> emulated_backend().origin
        'emulated'
    """
    lq = require("laboneq.simple")
    setup = lq.DeviceSetup("emulation")
    # A setup must list a data server, which emulation does not open.
    setup.add_dataserver(host="", port=0)
    setup.add_instruments(lq.SHFQC("shfqc", address="dev12000", device_options="SHFQC/QC6CH"))
    qubits = {}
    for index in range(2):
        for role, port, centre in [
            ("drive", f"SGCHANNELS/{index}/OUTPUT", 4.6e9),
            ("measure", "QACHANNELS/0/OUTPUT", 7e9),
            ("acquire", "QACHANNELS/0/INPUT", 7e9),
        ]:
            path = f"q{index}/{role}"
            setup.add_connections("shfqc", lq.create_connection(to_signal=path, ports=port))
            setup.logical_signal_by_uid(path).calibration = lq.SignalCalibration(
                local_oscillator=lq.Oscillator(frequency=centre)
            )
        qubits[f"q{index}"] = {
            "frequency": 5e9 + 20e6 * index,
            "anharmonicity": -250e6,
            "amplitude": 0.2,
            "duration": 96,
            "readout_frequency": 7.1e9 + 100e6 * index,
            "readout_amplitude": 0.2,
            "readout_duration": 1024,
        }
    session = lq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    return LabOneQBackend(session, qubits)
