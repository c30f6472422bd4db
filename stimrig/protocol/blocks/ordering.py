"""The order of a block's pulses, as far as the rig can reach it."""

from collections.abc import Callable

import numpy as np

#: A voltage and a duration.
Point = tuple[float, float | None]
_SWAPS_PER_PULSE, _MOST_SWAPS = 200, 300_000


def shuffled(
    ascending: list[Point],
    rng: np.random.Generator,
    floor_after: Callable[[Point], float] | None,
    floor: float,
) -> list[Point]:
    """A random order in which no voltage is under the floor that the pulse before leaves.

    Without a dump relay the ascending order is reachable, and so is whatever swaps that keep it reachable
    lead to. `floor` is what lies on the capacitor at the start. With no `floor_after`, any order will do.
    """
    if floor_after is None:
        return [ascending[index] for index in rng.permutation(len(ascending))]
    floors = {point: floor_after(point) for point in set(ascending)}
    order = list(ascending)
    if order[0][0] < floor:
        floor = 0.0  # the hand switch is needed whatever comes first

    def reachable(index: int) -> bool:
        return index >= len(order) or order[index][0] >= (floors[order[index - 1]] if index else floor)

    swaps = min(_SWAPS_PER_PULSE * len(order), _MOST_SWAPS)
    for one, other in rng.integers(len(order), size=(swaps, 2)).tolist():
        order[one], order[other] = order[other], order[one]
        if not (reachable(one) and reachable(one + 1) and reachable(other) and reachable(other + 1)):
            order[one], order[other] = order[other], order[one]
    return order
