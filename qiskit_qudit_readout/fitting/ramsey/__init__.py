"""The detuning from Ramsey fringes. Start at ``fit.py``."""
