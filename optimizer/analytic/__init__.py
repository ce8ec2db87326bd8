"""Mean stall by formula: two upper bounds and an estimate."""
