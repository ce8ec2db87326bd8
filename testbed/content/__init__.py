"""The videos of a scenario, as the files that hosts serve."""

from testbed.content.preparing import Content, check_content, prepare

__all__ = ["Content", "check_content", "prepare"]
