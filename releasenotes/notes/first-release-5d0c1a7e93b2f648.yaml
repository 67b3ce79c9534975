---
prelude: >
  The first release: qudit X gates, readout frequencies and populations for a transmon's higher
  levels, on Qiskit 1.3 and 2. Nothing in it has run on hardware.
features:
  - |
    ``calibrate()`` and ``qudit-readout calibrate`` calibrate the one- and two-photon X gates and
    the readout frequency of one qudit or a whole chip, and leave a run folder that can be resumed
    and analysed again. ``fine=True`` adds Ramsey, error amplification, lifetimes and routes.
  - |
    ``estimate_populations``, ``Clouds.populations`` and ``QuditPopulations`` give a posterior over
    the populations. ``plan_readout`` spreads shots over frequencies to make it narrowest.
  - |
    ``load_data`` and ``qudit-readout analyze`` read NumPy, CSV, HDF5, netCDF and Qiskit's files.
    ``QuditCalibrations.from_legacy`` imports the tables of qiskit-experiments 0.8.
  - |
    ``TransmonSimulator`` integrates the pulses on a many-level transmon. ``PulseBackend`` connects
    other control software; adapters for qiskit-dynamics, qibolab and LabOne Q are extras.
