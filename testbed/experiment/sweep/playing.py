"""`run`: plays each point that a sweep's folder still wants."""

import importlib.metadata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

from analysis.comparing.wording import counted
from analysis.runs.point import Point, has_players, point_label
from analysis.statistics.measures import QOE, STALL
from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_json
from testbed.deployment import Deployment, deploying
from testbed.deployment.deployed import Changed, outline
from testbed.deployment.edges import EdgeControl
from testbed.deployment.shaping import Shaper, Throttle
from testbed.experiment.point.inputs import PlannedPoint
from testbed.experiment.point.record import write_measured, write_simulated
from testbed.experiment.point.runner import PointRunner
from testbed.experiment.point.validity import Weight
from testbed.experiment.run_folder import SET_ASIDE, judge_points
from testbed.experiment.sweep.folder import SweepFolder
from testbed.experiment.sweep.journal import Journal
from testbed.experiment.sweep.overloaded import Overloaded
from testbed.experiment.sweep.request import Sweep
from testbed.experiment.sweep.reservation import Reservation
from testbed.experiment.sweep.speedup import duration_text, highest_valid_speedup, next_lower, playing_s
from testbed.network.throttle import check_loss
from testbed.progress import say, step, warn
from testbed.scenario import Scenario

_LIBRARIES = ("testbed", "numpy", "scipy", "numba", "pandas", "aiohttp", "uvloop", "pyeclib")
_LONG_S = 600
_CALIBRATION_S = 3


@dataclass(frozen=True)
class Swept:
    """A run folder, and those of its points that were asked for."""

    folder: Path
    points: list[Point]


def simulate_sweep(sweep: Sweep, folder: SweepFolder) -> Swept:
    """Fill the folder from the simulator alone."""
    points, overloaded = _wanted(sweep, folder)
    if points or overloaded:
        _begin(folder, points, overloaded)
        for number, point in enumerate(points, 1):
            with step(f"[{number}/{len(points)}] {point.title}"), folder.drafting(point) as draft:
                write_simulated(draft, point)
                write_json(draft / "versions.json", _library_versions())
            _tell(folder.result(point.place))
    return _results(sweep, folder)


def play_sweep(
    reservation: Reservation,
    sweep: Sweep,
    folder: SweepFolder,
    on_start: Callable[[Path], None] = lambda folder: None,
) -> Swept:
    """Fill the folder from the testbed. `on_start` is called with it once every check has passed."""
    points, overloaded = _wanted(sweep, folder)
    if points:
        _check_testbed(reservation, points, sweep.request.client)
    if points or overloaded:
        _begin(folder, points, overloaded)
    if points:
        journal = Journal(
            reservation.state.folder, folder.path, len(sweep.places), len(sweep.places) - len(points)
        )
        reservation.on_wait = lambda text: journal.write(doing=text)
        try:
            with journal.kept():
                if sweep.request.speedup:
                    _announce(points, sweep.request.speedup, sweep, folder.path)
                on_start(folder.path)
                _Player(reservation, sweep, folder, journal).play_all(points)
        except BaseException:
            say(f"Stopped. Finished points are kept in {folder.path}; the same command resumes.")
            raise
    swept = _results(sweep, folder)
    if invalid := sum(not (point["valid"] or point["overloaded"]) for point in swept.points):
        count = f"{invalid} of {len(swept.points)} points"
        say(
            f"Not valid: {count}. Run the command again with --out {folder.path}, "
            f"at a lower --speedup if they say so: it measures only those, and moves the old to {SET_ASIDE}/."
        )
    return swept


class _Player:
    def __init__(self, reservation: Reservation, sweep: Sweep, folder: SweepFolder, journal: Journal) -> None:
        self._reservation, self._sweep, self._folder, self._journal = reservation, sweep, folder, journal
        self._client = sweep.request.client
        self._speedup = sweep.request.speedup or 1.0
        self._host_versions: dict[str, dict[str, str]] = {}  # by the scenario's text

    def play_all(self, points: list[PlannedPoint]) -> None:
        is_auto = self._sweep.request.speedup is None
        if is_auto and any(point.scenario.has_loss for point in points):
            say("TCP's timers do not scale, so a sweep with network.loss_percent runs at speed-up 1.")
            _announce(points, self._speedup, self._sweep, self._folder.path)
        elif is_auto:
            self._choose_speedup(points)
        kept, invalid = len(self._sweep.places) - len(points), 0
        for number, point in enumerate(points, 1):
            heading = f"[{number}/{len(points)}] {point.title}"
            while self._fell_behind(point, heading) and is_auto and self._speedup > 1:
                self._speedup = next_lower(self._speedup)
                say(f"Measuring it again at speed-up {self._speedup:g}.")
            invalid += not self._folder.result(point.place)["valid"]
            self._journal.write(finished=kept + number, invalid=invalid)

    def _choose_speedup(self, points: list[PlannedPoint]) -> None:
        first = [point for point in points if point.scenario is points[0].scenario]
        self._speedup = self._reservation.attempt(
            first[0].scenario,
            lambda deployment, edges: highest_valid_speedup(self._runner(deployment, edges), first),
        )
        _announce(points, self._speedup, self._sweep, self._folder.path)

    def _fell_behind(self, point: PlannedPoint, heading: str) -> bool:
        """Measure the point, and give whether a lower speed-up might have made it valid."""
        self._folder.note_speedup(self._speedup)
        self._journal.write(doing=heading)
        overloaded = self._reservation.attempt(point.scenario, partial(self._measure, point, heading))
        _tell(self._folder.result(point.place))
        return overloaded

    def _measure(self, point: PlannedPoint, heading: str, deployment: Deployment, edges: EdgeControl) -> bool:
        if (text := point.scenario.text) not in self._host_versions:
            self._host_versions[text] = deployment.versions()
        with self._folder.drafting(point) as draft:
            outcome = self._runner(deployment, edges).play(point, self._speedup, draft, heading)
            write_measured(draft, point, outcome, self._client)
            versions = _library_versions() | self._host_versions[text] | outcome.evidence.clients[0].versions
            write_json(draft / "versions.json", versions)
        return outcome.has(Weight.OVERLOAD)

    def _runner(self, deployment: Deployment, edges: EdgeControl) -> PointRunner:
        return PointRunner(deployment, edges, self._client, self._journal.doing)


def _wanted(sweep: Sweep, folder: SweepFolder) -> tuple[list[PlannedPoint], list[Overloaded]]:
    """The points to play, and those that can't be. A sweep of nothing but the latter is refused."""
    places = folder.wanting()
    kept = [folder.result(place) for place in sweep.places if place not in places]
    if kept:
        count = f"{len(kept)} of the {len(sweep.places)} points"
        say(f"{folder.path} already has {count}; they are kept as they are.")
    prepared = sweep.prepare(places, folder.finished) if places else []
    points = [point for point in prepared if isinstance(point, PlannedPoint)]
    overloaded = [point for point in prepared if isinstance(point, Overloaded)]
    if not points and all(point["overloaded"] for point in kept):
        raise InputError(overloaded[0].reason if overloaded else kept[0]["warnings"][0])
    return points, overloaded


def _begin(folder: SweepFolder, points: list[PlannedPoint], overloaded: list[Overloaded]) -> None:
    folder.begin(points[0] if points else None)
    for point in overloaded:
        folder.add_overloaded(point)
        say(f"{point_label(point.place)} is overloaded, and is not played.")
        warn(point.reason)


def _results(sweep: Sweep, folder: SweepFolder) -> Swept:
    points = [folder.result(place) for place in sweep.places]
    return Swept(folder.path, judge_points(sweep.request.require, points))


def _check_testbed(reservation: Reservation, points: list[PlannedPoint], client: str) -> None:
    """What would stop a later point fails now."""
    reservation.connect()
    deployment = reservation.deployment
    for text, scenario in {point.scenario.text: point.scenario for point in points}.items():
        if text != deployment.scenario.text:
            deploying.describe(scenario)
    for point in {point.scenario.text: point for point in points if point.scenario.has_loss}.values():
        check_loss(point.scenario, reservation.state.record.unshaped)
        with suppress(Changed):  # only trying tells whether a kernel can drop packets
            lossy = Deployment.open(point.scenario, reservation.state)
            Shaper(lossy, Throttle.of(lossy, point.plan, speedup=1))
    if client == "jmeter":
        deployment.jmeter(deployment.hosts("client")[0])


def _announce(points: list[PlannedPoint], speedup: float, sweep: Sweep, path: Path) -> None:
    seconds = sum(playing_s(point.schedule.start_s[-1], speedup, sweep.request.client) for point in points)
    hint = " `--speedup auto` may shorten it." if seconds > _LONG_S and speedup == 1 else ""
    deploys = _deploys([sweep.scenario, *(point.scenario for point in points), sweep.scenario])
    more = f" and up to {counted(deploys, 'deploy')}" if deploys else ""
    say(
        f"{counted(len(points), 'point')} at speed-up {speedup:g} should take about "
        f"{duration_text(seconds + _CALIBRATION_S)}{more}, and go to {path}.{hint}"
    )


def _deploys(scenarios: list[Scenario]) -> int:
    """How often what the hosts hold or run may change, from one of these to the next."""

    def held(scenario: Scenario) -> list[object]:
        placed_by = scenario.servers if scenario.catalog.placement == "balanced" else scenario.seed
        return [outline(scenario), scenario.code, scenario.catalog, scenario.playback.segment_s, placed_by]

    return sum(held(a) != held(b) for a, b in pairwise(scenarios) if a.text != b.text)


def _library_versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _LIBRARIES}


def _tell(point: Point) -> None:
    is_simulated = point["simulate_only"]
    if has_players(point):
        measure, value = QOE, point["replay_qoe" if is_simulated else "qoe"]
    else:
        measure, value = STALL, point["replay_s" if is_simulated else "measured_s"]
    basis = "simulated" if is_simulated else "measured"
    figure = "every view failed" if value is None else f"{basis} {measure.noun} {measure.text(value)}"
    say(f"  {figure}{': NOT VALID' if not point['valid'] else '' if is_simulated else ': valid'}")
    for warning in point["warnings"]:
        warn(warning)
