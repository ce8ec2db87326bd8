"""The most viewers that a server carries. As in MLRsearch, short trials find it and full ones confirm it."""

import math
from collections.abc import Callable
from pathlib import Path

from analysis.runs.capacity import CLIENT, OVERLOAD, Design, Trial, save_capacity, trial_of
from analysis.runs.folder import read_table
from analysis.runs.point import Point
from analysis.statistics.requirements import judge_point
from optimizer.inputs.errors import InputError
from testbed.experiment.load_test.driver import LoadTest, open_load_test
from testbed.experiment.load_test.request import LoadRequest
from testbed.experiment.load_test.results import small_segments
from testbed.progress import say

WIDTH = 1.08  # `fails` is at most this many times `holds`, or the next number up
_FIRST_SHARE, _FIRST_STEP = 1 / 16, 4.0  # start gently, since it is somebody's server
_SHORT_SHARE, _SHORTEST_S = 1 / 4, 15


class _Stopped(Exception):
    """The search can't go on. The text says why."""


def narrow(holds: Callable[[int], bool], start: int, step: float, most: int) -> tuple[int, int | None]:
    """The highest load that holds, or 0, and the lowest above it that does not, or None if `most` holds.

    Steps away from `start` grow until the answer is between two loads, and then that range is halved.
    """
    low, high, load = 0, None, start
    while True:
        if holds(load):
            low = load
        else:
            high = load
        if low == most or (high is not None and high <= max(low * WIDTH, low + 1)):
            return low, high
        if high is None:
            load = min(max(math.floor(low * step), low + 1), most)
        elif not low:
            load = max(min(math.ceil(high / step), high - 1), 1)
        else:
            load = min(max(round(math.sqrt(low * high)), low + 1), high - 1)
        step = min(step**2, _FIRST_STEP)


def search_server(request: LoadRequest, out: Path | None) -> tuple[Path, list[Design], bool]:
    """Gives the folder, a design for each rule, and whether Ctrl-C ended it."""
    if len(request.viewers) > 1:
        raise InputError("--max-viewers takes one number, which the search does not pass.")
    with open_load_test(request, out, "capacity") as test:
        designs = []
        for rule in test.crowds:
            search = _Search(test, request, rule)
            designs.append(search.run())
            save_capacity(test.folder.path, designs, request.command)
            if test.was_stopped:
                break
    if not test.was_stopped and all(each["fails"] == 1 and each["limited_by"] != CLIENT for each in designs):
        raise InputError(
            f"no load meets the requirements, not even one viewer. {search.verdict} Loosen them, or look at "
            f"the trials in {test.folder.path}."
        )
    return test.folder.path, designs, test.was_stopped


class _Search:
    def __init__(self, test: LoadTest, request: LoadRequest, rule: str) -> None:
        self._test, self._request, self._rule = test, request, rule
        self._trials: list[Trial] = []
        self.verdict = ""  # on the latest trial
        self._latest: dict[int, tuple[Trial, Point]] = {}  # by load, of one length of trial

    def run(self) -> Design:
        (most,), full_s, warnings = self._request.viewers, self._test.duration_s, []
        start, step = max(round(most * _FIRST_SHARE), 1), _FIRST_STEP
        try:
            if (short_s := max(full_s * _SHORT_SHARE, _SHORTEST_S)) < full_s and not self._request.once:
                low, _ = narrow(lambda viewers: self._holds(viewers, short_s), start, step, most)
                start, step, self._latest = max(low, 1), WIDTH, {}
            narrow(lambda viewers: self._holds(viewers, full_s), start, step, most)
        except (_Stopped, KeyboardInterrupt) as why:
            self._test.was_stopped |= isinstance(why, KeyboardInterrupt)
            if not self._latest:
                raise KeyboardInterrupt from None
            warnings.append(
                f"The search did not finish, as {str(why) or 'it was stopped'}. Its range is rough."
            )
        return self._design(warnings)

    def _holds(self, viewers: int, duration_s: float) -> bool:
        test = self._test
        if test.folder.written and not test.wait_for_recovery():
            raise _Stopped("the server did not recover from a trial")
        kind = "Full" if duration_s == test.duration_s else "Short"
        point = test.measure(viewers, self._rule, duration_s, f"{kind} trial of ")
        if test.was_stopped:
            raise _Stopped
        judgement = judge_point(self._request.require, point, read_table(point, "views"))
        meets, limited_by = judgement.meets, judgement.broke
        verdict = judgement.sentence
        if point["checks"]["client_was_the_limit"]:
            meets, limited_by, verdict = None, CLIENT, "The load generator was the limit."
        elif meets is not False and point["buffers_draining"]:
            meets, limited_by, verdict = False, OVERLOAD, "Buffers were running down, so it does not last."
        say(f"  {verdict}")
        trial = trial_of(viewers, judgement, point["views"], Path(point["dir"]).name)
        trial.update({"meets": meets, "limited_by": limited_by})
        self.verdict = verdict
        self._trials.append(trial)
        self._latest[viewers] = trial, point
        return bool(meets)

    def _design(self, warnings: list[str]) -> Design:
        low = max((load for load, (trial, _) in self._latest.items() if trial["meets"]), default=None)
        high = min((load for load in self._latest if load > (low or 0)), default=None)
        limited_by = self._latest[high][0]["limited_by"] if high else None
        if high and limited_by == CLIENT:
            warnings += self._latest[high][1]["warnings"]
        if low:
            warnings += small_segments(self._latest[low][1])
        return Design(
            axis="viewers",
            requirements=list(map(str, self._request.require)),
            holds=low,
            fails=high,
            limited_by=limited_by,
            policy=None,
            routing=None,
            vary={"rule": self._rule} if len(self._test.crowds) > 1 else {},
            storage_ratio=None,
            mean_bitrate_mbps=self._latest[low][1]["mean_bitrate_mbps"] if low else None,
            confirmed=None,
            warnings=warnings,
            trials=self._trials,
        )
