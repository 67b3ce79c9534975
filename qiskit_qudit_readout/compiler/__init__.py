"""From named gates and unitaries to timed pulses, with one frame per level."""
