"""The simulator's inner loops, compiled. Tests hold each to the answers of the event loop."""
