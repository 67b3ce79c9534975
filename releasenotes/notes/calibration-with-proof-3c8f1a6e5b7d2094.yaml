---
features:
  - |
    ``calibrate`` tries something else when a step finds nothing, and ends by measuring every
    gate's ``transfer_error``. It takes a budget (``max_shots``, ``max_jobs``), a ``tolerance``,
    a table ``group`` and ``steps`` of your own, and states its shots and fridge time.
  - |
    ``recalibrate`` and ``qudit-readout recalibrate`` check a table in one small job, and
    calibrate again only what has moved.
  - |
    ``qudit-readout calibrate --dry-run`` shows which lines the backend can reach and what the run
    would cost, and plays nothing.
  - |
    ``QuditExperiment``, ``Sweep`` and ``Step`` are public, for people who add an experiment.
    ``help()`` shows each experiment's and analysis's options, and an example.
upgrade:
  - |
    A qudit counts as calibrated only if each gate's measured error is within 2%. Runs that were
    reported as calibrated may now be flagged, as may a run with a failed job or fine step.
  - |
    By default ``calibrate`` chooses its own shots, about a tenth as many as before, and its sweeps
    have fewer points. ``shots=N`` still gives every circuit N shots. A ququart takes seven jobs
    in place of six, and the jobs after the fourth have new names.
  - |
    The run folder has format version 2, which the first release cannot open. Folders of version 1
    still open, reanalyse and resume. The formats of the table and of raw IQ are unchanged.
  - |
    On a chip of more than eight qudits, the report draws only the fits that failed.
fixes:
  - |
    A value is stored with the pulse or tone that it was measured with, and with the time of its
    data. Analysing old data again no longer overwrites a newer value, or pairs an amplitude with
    another length.
  - |
    A row that is dated in the future no longer outranks later measurements, ``invalidate`` no
    longer withdraws a default from all qubits unasked, and ``add_qudit`` withdraws the gates of a
    qubit that has moved.
  - |
    ``QuditBatch`` and ``QuditParallel`` take over the run options on which their experiments agree.
