"""The fit of a resonator's response: the model, the search for its terms, and the result."""
