"""`[proxy]`: a caching proxy in front of each edge."""

import os
from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from testbed.scenario.schema import LocalPath, Table


class ProxySettings(Table):
    kind: Literal["varnish", "nginx", "none"]
    size_mb: float | None = Field(default=None, gt=0, le=1e12)  # of nominal bytes
    collapse: bool = True
    start: Literal["warm", "cold"] = "warm"
    config: LocalPath | None = None


def proxy_problems(proxy: ProxySettings | None, fetch_ahead_segments: int) -> Iterator[str]:
    if proxy and proxy.config and not os.path.isfile(proxy.config):
        yield (
            f"proxy.config: there is no file {proxy.config}. "
            "A relative path starts from the scenario's folder."
        )
    if proxy is None or proxy.kind == "none":
        return
    if proxy.size_mb is None:
        yield "proxy.size_mb is missing. Add the size of each edge's cache, such as `size_mb = 2000`."
    if fetch_ahead_segments:
        yield (
            f"edges.fetch_ahead_segments = {fetch_ahead_segments} can't be used with a proxy: the edge then "
            "sees only the misses, and fetches each when it is asked for. Remove it."
        )
