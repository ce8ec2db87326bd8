"""Mean stall by simulation: of one schedule, or in the long run."""
