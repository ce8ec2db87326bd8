"""The edge's side towards players: plain HLS over HTTP."""
