"""The error for work that failed although its input was good."""


class Failure(Exception):
    """A host, a cloud or a program failed. The message names it and gives the cause."""
