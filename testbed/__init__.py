"""Real HLS streaming experiments."""
