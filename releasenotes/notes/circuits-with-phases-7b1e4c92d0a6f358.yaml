---
features:
  - |
    ``calibrate(..., phases=True)`` and ``--phases`` measure the phases that circuits need, and
    ``recalibrate`` keeps them up to date. ``ApplyQuditCalibrations`` then tracks one phase per
    level. It takes ``qudit_x`` with any angle and phase, the new ``qudit_z`` and ``qudit_unitary``,
    and Qiskit's one-qubit gates.
  - |
    ``QuditRB`` does standard and interleaved randomized benchmarking of a whole qudit, with
    leakage. ``QuditStateTomography`` and ``QuditProcessTomography`` return Qiskit's
    ``DensityMatrix`` and ``Choi``.
  - |
    ``check_backend`` reports whether the drive lines are phase-coherent with each other.
upgrade:
  - |
    With a table that has no phases, ``ApplyQuditCalibrations`` plays the same pulses as before, but
    now warns if the circuit's result depends on phases. It also compiles one-qubit gates such as
    ``h``, which it used to leave as they were.
