"""How the points were made, in sentences: their schedules, clients, and latencies that were not found."""

from collections.abc import Sequence

from analysis.comparing.wording import counted, figure_text, listed
from analysis.runs.point import Point, is_balanced

_CLIENTS = {"jmeter": "JMeter", "builtin": "built-in"}
_SAMPLERS = {"stock": "stock samplers", "hls-plugin": "HLS plugin"}


def schedule_notes(points: Sequence[Point]) -> list[str]:
    """A sentence or two for each way in which schedules were chosen."""
    kinds: dict[str, list[Point]] = {}
    for point in points:
        is_untypical = point["schedule"] == "balanced" and not is_balanced(point)
        kinds.setdefault("untypical" if is_untypical else point["schedule"], []).append(point)
    return [
        (f"At {counted(len(own), 'point')}: " if len(kinds) > 1 else "") + _schedule_note(kind, own)
        for kind, own in kinds.items()
    ]


def client_name(point: Point) -> str | None:
    """The client, with the sampler and its version where the point records them."""
    client = point["client"] and _CLIENTS.get(point["client"], point["client"])
    if client is None or (sampler := point["sampler"]) is None:
        return client
    version = f" {number}" if (number := point.get("sampler_version")) else ""
    if sampler == "stock":  # it has JMeter's own version
        return f"{client}{version}, {_SAMPLERS[sampler]}"
    return f"{client}, {_SAMPLERS.get(sampler, sampler)}{version}"


def latency_caveat(points: Sequence[Point]) -> str | None:
    """Says so if a scenario declared a latency that calibration did not find."""
    unmet = [entry for point in points for entry in point.get("unmet_latency", [])]
    if not unmet:
        return None
    declared = _span([round(1000 * entry["declared_s"]) for entry in unmet])
    found = _span([round(1000 * entry["found_s"]) for entry in unmet])
    servers = [str(server) for server in sorted({entry["server"] for entry in unmet})]
    return (
        f"A latency of {declared} ms was declared for server{'s' * (len(servers) > 1)} {listed(servers)}, "
        f"and {found} ms was found. The figures here, the estimate included, are for the links as found. "
        "latency_ms only informs the plan: to add a real delay, set delay_ms in the server's network table."
    )


def _schedule_note(kind: str, points: Sequence[Point]) -> str:
    if kind == "trace":
        return "The views came from a trace of arrivals. It has no steady state, so no long run is claimed."
    warmups = [point["warmup"] for point in points if point["warmup"] is not None]
    warmup = f" The first {_span(warmups)} views only warmed the queues up." if any(warmups) else ""
    if kind == "random":
        return (
            f"Each schedule is one random draw of Poisson arrivals.{warmup} A few hundred such views can be "
            "far from the long run by chance; --schedule balanced picks views that are typical of it."
        )
    drawn = [count for point in points if (count := point["schedule_candidates"])]
    among = f"{_span(drawn) if drawn else 'many'} candidate{'s' * (set(drawn) != {1})}"
    if kind == "untypical":
        return (
            f"The schedule was chosen from {among}, and is not known to be typical here: it may have been "
            f"chosen for other points. The mean of its views keeps its luck.{warmup}"
        )
    return (
        f"The schedules are balanced: of {among}, the one whose mean stall in the simulator was nearest the "
        f"long run's was played. Percentiles and single videos keep their luck.{warmup}"
    )


def _span(numbers: list[int]) -> str:
    return " to ".join(dict.fromkeys(map(figure_text, (min(numbers), max(numbers)))))
