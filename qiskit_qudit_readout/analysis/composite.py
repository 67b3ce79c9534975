"""The analysis of several experiments that shared their jobs."""

from typing import Any

import numpy as np
from qiskit_experiments.framework import CompositeAnalysis


class SharedMemoryAnalysis(CompositeAnalysis):
    """Gives each child a view of its IQ data, where the stock class copies it all for each."""

    def _marginalized_component_data(
        self, composite_data: list[dict[str, Any]]
    ) -> list[list[dict[str, Any]]]:
        if any("counts" in point or "memory" not in point for point in composite_data):
            return super()._marginalized_component_data(composite_data)
        return split_by_component(composite_data)


def split_by_component(points: list[dict[str, Any]]) -> list[list[dict[str, Any]]]:
    """The IQ data of a batch or parallel experiment, as that of each of its components."""
    components: dict[int, list[dict[str, Any]]] = {}
    for point in points:
        labels, memory = point["metadata"], np.asarray(point["memory"])
        for place, index in enumerate(labels["composite_index"]):
            own = memory
            if "composite_clbits" in labels:
                slots = labels["composite_clbits"][place]
                own = memory[..., slots[0] : slots[-1] + 1, :]
            metadata = labels["composite_metadata"][place]
            components.setdefault(index, []).append(point | {"memory": own, "metadata": metadata})
    return [components[index] for index in sorted(components)]
