"""The module under which JSON from ``ExperimentEncoder`` may name a joint posterior."""

from .populations.joint import JointPosterior

__all__ = ["JointPosterior"]
