"""Iterations and products of whole solves."""

from dataclasses import asdict

from asv_benchmarks import pde
from asv_benchmarks.measure import run, track
from asv_benchmarks.problems import Chain


class Unpreconditioned:
    """The chain of double wells with n = 1e3, under each preset."""

    params = ("default", "paper")
    param_names = ("preset",)

    def setup_cache(self) -> dict:
        return {preset: asdict(run(Chain(1000), preset=preset)) for preset in self.params}

    track_solved = track("solved", "solved")
    track_iterations = track("iterations", "iterations")
    track_products = track("products", "products")


class Multigrid:
    """The PDE energy for which the default takes up multigrid, on two grids."""

    params = (100, 300)
    param_names = ("side",)

    def setup_cache(self) -> dict:
        return {side: pde.measure(side, peer=False) for side in self.params}

    track_solved = track("solved", "solved")
    track_iterations = track("iterations", "iterations")
    track_products = track("products", "products")
    track_time = track("time", "seconds")
