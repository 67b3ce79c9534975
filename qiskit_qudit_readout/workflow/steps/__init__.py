"""The kinds of step. Each knows its experiment, what it needs, and what to try next."""
