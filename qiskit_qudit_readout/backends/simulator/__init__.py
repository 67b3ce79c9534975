"""A simulator that integrates the pulses on many-level transmons."""
