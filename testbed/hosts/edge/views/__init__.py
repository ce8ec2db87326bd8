"""What the edge keeps for each playback: its chunks, its playhead and its record."""
