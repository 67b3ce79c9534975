"""At which readout frequencies to spend the shots."""

from .plan import STRATEGIES, ReadoutPlan, Strategy, plan_readout

__all__ = ["STRATEGIES", "ReadoutPlan", "Strategy", "plan_readout"]
