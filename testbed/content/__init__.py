"""The videos of a scenario, as the files that hosts serve."""

from testbed.content.preparing import Content, prepare

__all__ = ["Content", "prepare"]
