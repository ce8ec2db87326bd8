"""What TCP's slow start costs a request on an idle stream. See docs/background/benchmarks.md."""

_FIRST_WINDOW_BYTES = 14_480  # ten segments


def slow_start_s(bytes_per_s: float, round_trip_s: float) -> float:
    """The time that the stream stands empty while its window doubles, until that covers a round trip."""
    lost_s, window = 0.0, _FIRST_WINDOW_BYTES
    while window < bytes_per_s * round_trip_s:
        lost_s += round_trip_s - window / bytes_per_s
        window *= 2
    return lost_s
