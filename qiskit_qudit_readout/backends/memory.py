"""Cuts a loop into uploads that each fit in the instrument."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

from ..exceptions import QuditError
from .loops import Loop, Series


class Need(NamedTuple):
    """The room that something takes in one memory of one channel.

    Attributes:
        channel: Whose memory it is.
        memory: What the memory holds, in the plural, such as ``"waveform samples"``.
        size: How much of it is taken.
        content: Needs with equal content are stored once. ``None`` is never shared.
    """

    channel: str
    memory: str
    size: int
    content: Hashable = None


def fit_into(
    capacities: Mapping[str, int], loop: Loop, needs: Callable[[Series], Iterable[Need]]
) -> Iterator[Loop]:
    """Cut ``loop`` into consecutive parts, each as long as the memories allow.

    Args:
        capacities: The size of each memory. One that is not listed has no limit.
        loop: The series to play.
        needs: What a series puts into the memories.

    Raises:
        QuditError: If a series does not fit on its own.
    """
    part: list[Series] = []
    held = _Contents(capacities)
    for series in loop:
        own = list(needs(series))
        if held.add(own) and part:
            yield part
            part, held = [], _Contents(capacities)
            held.add(own)
        if full := held.add([]):
            channel, memory = full
            raise QuditError(
                f"Circuit {series.indices[0]} of the job needs {held.sizes[full]} {memory} on "
                f"{channel}, but the instrument holds {capacities[memory]}. Use fewer or shorter "
                "pulses."
            )
        part.append(series)
    yield part


class _Contents:
    def __init__(self, capacities: Mapping[str, int]) -> None:
        self._capacities = capacities
        self._stored: set[Need] = set()
        self.sizes: Counter[tuple[str, str]] = Counter()

    def add(self, needs: Iterable[Need]) -> tuple[str, str] | None:
        """Store ``needs``, and name a channel and memory that overflow, if any do."""
        for need in needs:
            if need.memory in self._capacities and need not in self._stored:
                self.sizes[need.channel, need.memory] += need.size
                if need.content is not None:
                    self._stored.add(need)
        full = (place for place, size in self.sizes.items() if size > self._capacities[place[1]])
        return next(full, None)
