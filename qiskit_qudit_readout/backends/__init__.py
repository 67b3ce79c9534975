"""Backends that play pulses and return IQ: a base class, the simulator and the adapters."""
