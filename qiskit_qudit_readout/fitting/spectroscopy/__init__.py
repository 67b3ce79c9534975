"""The lines of a spectrum, from the points to the one line that is meant.

``rows`` makes one trace of the points. ``growth`` fits it as a sum of the ``shapes``, which it
finds with the ``scans`` and weighs by their ``plausibility``; the result is a ``decomposition``.
``lines`` judges each ``line`` in it and sets the side ``lobes`` aside, ``power`` checks the lines
against the rows of a power sweep, and ``choice`` picks one.
"""
