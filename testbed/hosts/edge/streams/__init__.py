"""The edge's side towards the caches: streams, their pacing, and the chunks that cross them."""
