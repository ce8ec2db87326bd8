"""The edge: fetches chunks over throttled streams, decodes them, and serves plain HLS. Private."""
