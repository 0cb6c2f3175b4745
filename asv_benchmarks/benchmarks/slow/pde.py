"""Targets at n = 1e6: at most twice the products of n = 1e4, and 4 times trust-ncg's speed."""

from asv_benchmarks import pde
from asv_benchmarks.measure import track


class Multigrid:
    timeout = 900

    def setup_cache(self) -> dict:
        small, large = pde.measure(100, peer=False)["products"], pde.measure(1000)
        return large | {"small": small, "growth": large["products"] / small}

    track_products_1e4 = track("small", "products")
    track_products_1e6 = track("products", "products")
    track_product_growth = track("growth", "ratio")
    track_an2cls = track("time", "seconds")
    track_trust_ncg = track("peer_time", "seconds")
    track_speedup = track("speedup", "ratio")
