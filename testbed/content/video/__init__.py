"""Real video: making a clip, transcoding a file, and reading an HLS tree."""
