---
features:
  - |
    ``QbloxBackend`` plays our pulses through qblox-scheduler. Install it with the extra ``qblox``.
  - |
    ``LabOneQBackend`` takes a ``QuantumPlatform``, and keeps its qubits' flux biases, ranges and
    delays. It plays tones longer than 2.048 microseconds on an instrument with the option LRT.
  - |
    ``QibolabBackend`` no longer needs a channel for each line, and joins circuits into far fewer
    uploads. You can remove the channels that you added for it.
upgrade:
  - |
    The adapters move a drive's local oscillator during our jobs if it does not reach four levels
    and no other qubit depends on it. That can change the amplitude that a gate needs. Give
    ``levels`` or ``oscillators`` to keep it where it was.
  - |
    The adapters now use a lab's integration weights for tones of the lab's own length. Give
    ``flat_weights=True`` for the earlier behaviour.
  - |
    qibolab's Keysight driver is no longer named as supported, because it has not been run. The
    backend warns, and sends it one circuit at a time.
  - |
    The oldest supported versions are now pandas 2.2.2, h5py 3.11, Matplotlib 3.8.4 and
    ibm-platform-services 0.61.1. Older ones did not work with the other dependencies.
fixes:
  - |
    On Quantum Machines through qibolab, pulses could overlap, and a native ``time_of_flight`` made
    readouts start before the state was prepared. Calibrate again if you used that driver.
  - |
    On RFSoC through qibolab, pulses were one DAC code high, and sweeps played wrong values.
  - |
    On Qblox through qibolab, amplitude sweeps played up to a few percent too low.
