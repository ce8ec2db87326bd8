"""Viewers who adapt their bitrate, and the links that they watch over.

The player has no clock and no I/O and needs only the standard library, so `testbed play`, the simulator and
the built-in client all drive the same code. A user's own rule is written on the names in `__all__`;
everything else here is private.
"""

from optimizer.viewers.interface import BitrateRule, Download, Observation

__all__ = ["BitrateRule", "Download", "Observation"]
