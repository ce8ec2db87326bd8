"""Many points: what was asked for, the folder that they go to, and playing them in turn."""
