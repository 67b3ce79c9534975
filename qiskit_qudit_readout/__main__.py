"""``python -m qiskit_qudit_readout`` runs the ``qudit-readout`` command."""

from .cli import main

raise SystemExit(main())
