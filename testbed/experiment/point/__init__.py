"""One point: played, measured, judged and recorded."""
