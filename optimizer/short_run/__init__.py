"""Making a short run stand for the long run: its schedule, its warm-up and its number of views."""
