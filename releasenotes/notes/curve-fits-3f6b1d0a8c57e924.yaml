---
features:
  - |
    The Rabi, spectroscopy, Ramsey and decay analyses give ``chisq`` and the artifacts
    ``fit_summary`` and ``curve_data``, have a ``plotter`` that restyles their figure, and take the
    options ``p0``, ``bounds`` and ``fixed_parameters``.
  - |
    ``RamseyAnalysis`` fits several artificial detunings together, and accepts a single one with a
    note on the sign. ``DecayAnalysis`` gives ``t1_1`` from an averaged signal.
  - |
    Data that holds only a magnitude is fitted as one, with a note where that leaves the period open.
upgrade:
  - |
    ``pi_amplitude`` is the first maximum even if the drive compresses, so it can be a few percent
    below that of a plain cosine. ``rabi_law`` then has a square term that gives the pi/2 amplitude.
  - |
    Spectroscopy takes the middle of two lines only where charge parity can explain them. Two
    lines of clearly unequal height now give the stronger one, and a note of the other.
fixes:
  - |
    Spectroscopy fits the rows of a power sweep together, so it finds a line that is one point
    wide. It no longer takes a step, a slope or one row's noise for a line.
  - |
    A Ramsey fit is rated bad if its error bar is too large to be of use, or if evenly spaced delays
    leave an alias that the qubit could have.
