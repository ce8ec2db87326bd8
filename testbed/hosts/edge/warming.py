"""Fills the cache of the proxy in front of this edge, by asking it for segments as a viewer would."""

import asyncio

import aiohttp

_AT_ONCE = 8


async def warm(proxy: str, paths: list[str]) -> None:
    """Afterwards these are the most recently used, in this order. `proxy` is its URL."""
    async with aiohttp.ClientSession(proxy) as session:

        async def ask(method: str, own: list[str]) -> None:
            for path in own:
                async with session.request(method, path) as response:
                    await response.read()
                    if response.status != 200:
                        raise RuntimeError(
                            f"its proxy answered {response.status} {response.reason} for {path}"
                        )

        await asyncio.gather(*(ask("GET", paths[first::_AT_ONCE]) for first in range(_AT_ONCE)))
        await ask("HEAD", paths)  # they came in any order
