"""The families of random problems, by name."""

from collections.abc import Callable
from typing import NamedTuple

from . import bounds, fits, flat, large, noise, saddles
from .case import Case


class Family(NamedTuple):
    draw: Callable[[int], Case]  # from a seed
    seeds: range  # those that the command runs by default


FAMILIES = {
    "fits": Family(fits.draw, range(600)),
    "bounds": Family(bounds.draw, range(200)),
    "saddles": Family(saddles.draw, range(200)),
    "noise": Family(noise.draw, range(200)),
    "flat": Family(flat.draw, range(200)),
    "large": Family(large.draw, range(60)),
}
