"""Users' data files, as ``ExperimentData``."""
