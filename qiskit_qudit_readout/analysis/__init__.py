"""Analyses: each gathers IQ data, calls a fit and names the results."""
