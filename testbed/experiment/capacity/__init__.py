"""The highest request rate at which each design of a scenario meets some requirements."""
