"""The solvers, and the stable starts and projections that they share."""
