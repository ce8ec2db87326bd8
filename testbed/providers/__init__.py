"""Providers turn a scenario into hosts, and free them. `base` has the contract, `kinds` the list."""
