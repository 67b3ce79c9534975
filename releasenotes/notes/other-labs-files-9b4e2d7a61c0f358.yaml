---
features:
  - |
    ``load_data`` and ``qudit-readout analyze`` read the data of qibocal, PycQED, quantify,
    QUAlibrate and network analysers, as a file or as the folder of a run. They also read MATLAB
    files, ``.xlsx`` workbooks, and HDF5 with only some axes labelled.
  - |
    ``qudit-readout analyze`` has the new kinds ``ramsey`` and ``t1``.
  - |
    ``ResonatorAnalysis`` handles a curved or rippled background, a Purcell filter, several
    resonators, and a phase that is missing or random. Choose a resonator with the option ``near``
    or with ``--near``.
upgrade:
  - |
    ``ResonatorAnalysis`` rates a line as bad if it is wider than half of the sweep and does not
    move with the state, since it cannot be told from a background. Sweep wider.
  - |
    A file that sweeps a second quantity, such as a flux or a number of pulses, is now refused
    instead of averaged. Keep one value with ``--select``.
  - |
    Two columns without a header are no longer always taken as I and Q. They are read as a magnitude
    and a phase where their noise shows that.
fixes:
  - |
    A resonator's magnitude was fitted as if it were complex, which gave a wrong ``kappa`` and an
    invented ``cable_delay``. The delay is now NaN for such data.
