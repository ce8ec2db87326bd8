"""Routing: which stream fetches which chunk, and when.

This package has no clock and no I/O and needs only the standard library, so the edge and the simulator drive
the same code. A user's own rule is written on the names in `__all__`; everything else here is private.
"""

from optimizer.routing.interface import ChunkRule, Offer, StreamRule, View

__all__ = ["ChunkRule", "Offer", "StreamRule", "View"]
