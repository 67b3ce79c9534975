"""Plotters for Qiskit's visualization framework."""
