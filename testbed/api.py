"""Deploying and running from Python. The command line is built on this."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.runs.folder import points_frame
from optimizer.inputs.errors import InputError
from testbed.deployment import deploying, destroying
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.experiment.load_test.driver import run_load_test
from testbed.experiment.load_test.request import make_load_request
from testbed.experiment.load_test.target import shown_url
from testbed.experiment.repeat import repeat_run
from testbed.experiment.sweep.folder import sweep_folder
from testbed.experiment.sweep.grid import sweep_of
from testbed.experiment.sweep.journal import status_with_sweep
from testbed.experiment.sweep.playing import Swept, play_sweep, simulate_sweep
from testbed.experiment.sweep.request import Request, make_request
from testbed.experiment.sweep.reservation import reserved
from testbed.progress import say, warn
from testbed.providers.kinds import provider_for
from testbed.scenario import load_any_scenario, load_scenario

__all__ = ["Failure", "Testbed", "deploy", "load_test", "repeat", "run"]

PathLike = str | os.PathLike[str]


class Testbed:
    """The deployment of one scenario file. Leaving a `with` block destroys it."""

    def __init__(self, scenario: PathLike) -> None:
        self.scenario = Path(scenario).absolute()

    def __enter__(self) -> "Testbed":
        return self

    def __exit__(self, *ending: object) -> None:
        self.destroy()

    def run(self, **flags: Any) -> pd.DataFrame:
        """Measure on this testbed. It takes the keywords of `testbed.run`."""
        return run(self.scenario, **flags)

    def status(self) -> dict[str, Any]:
        """Each host's health and the videos' URLs, as `testbed status --json` gives them."""
        return status_with_sweep(self.scenario)

    def destroy(self) -> None:
        """Remove all that `deploy` made. Run folders stay."""
        if State.load(self.scenario).record.provider:
            destroying.destroy(self.scenario)


def deploy(scenario: PathLike = "testbed.toml") -> Testbed:
    """Make the scenario's hosts and start them, or bring them up to date."""
    deploying.deploy(load_any_scenario(Path(scenario)))
    return Testbed(scenario)


def run(
    scenario: PathLike = "testbed.toml",
    *,
    out: PathLike | None = None,
    then_destroy: bool = False,
    **flags: Any,
) -> pd.DataFrame:
    """Run a sweep, and give its points as `analysis.load_points` does. The folder is `frame.attrs["folder"]`.

    The keywords are the flags of `testbed run`: rates, policies, plans, routings, seeds, vary, max_stall_s,
    bitrate_mbps, schedule, arrivals, faults, views, precision, warmup, speedup, client, require and
    simulate_only. `vary` maps each scenario key to its values. With `require`, read the column `meets`.
    The scenario must be deployed, unless `simulate_only` is set.
    """
    words = "".join(f", {name}={value!r}" for name, value in flags.items())
    request = make_request(" ".join(f"testbed.run({os.fspath(scenario)!r}{words})".splitlines()), flags)
    return _frame(sweep(Path(scenario), request, Path(out) if out else None, then_destroy))


def repeat(
    folder: PathLike,
    *,
    out: PathLike | None = None,
    scenario: PathLike | None = None,
    speedup: float | str | None = None,
    client: str | None = None,
    trust_code: bool = False,
) -> pd.DataFrame:
    """Deploy, play a run folder's views again and destroy, as `testbed repeat` does. Gives the new points."""
    own = Path(scenario) if scenario else None
    flags = {"speedup": speedup, "client": client}
    command = f"testbed.repeat({os.fspath(folder)!r})"
    return _frame(repeat_run(Path(folder), Path(out) if out else None, own, trust_code, command, flags))


def load_test(url: str | Sequence[str], *, out: PathLike | None = None, **flags: Any) -> pd.DataFrame:
    """Load an HLS server, as `testbed load-test` does. Gives the points, with the folder as for `run`.

    The keywords are its flags: viewers, duration_s, ramp_s, once, rule, quality, buffer_s, link,
    link_columns, latency_ms, headers, ca_file, resolve, allow_hosts, trust_hosts, keep_query, require, seed,
    processes and scenario. `headers` may be a dict. Ctrl-C leaves what was measured in the folder.
    """
    request = make_load_request(url, "", flags)
    urls = [shown_url(stream.url) for stream in request.target.streams]
    words = "".join(f", {name}={value!r}" for name, value in flags.items() if name != "headers")
    test = run_load_test(
        replace(request, command=f"testbed.load_test({urls!r}{words})"), Path(out) if out else None
    )
    if test.was_stopped:
        raise KeyboardInterrupt
    return _frame(Swept(test.folder.path, test.folder.written))


def sweep(
    path: Path,
    request: Request,
    out: Path | None = None,
    then_destroy: bool = False,
    on_start: Callable[[Path], None] = lambda folder: None,
) -> Swept:
    """What both `run` and the command do, once their arguments are a request. Private."""
    scenario = load_scenario(path)
    if request.simulate_only:
        if then_destroy:
            raise InputError("--simulate-only uses no testbed, so --then-destroy has no part. Drop one.")
        wanted = sweep_of(scenario, request)
        with sweep_folder(wanted, out) as folder:
            return simulate_sweep(wanted, folder)
    with reserved(scenario) as reservation:
        try:
            wanted = sweep_of(scenario, request)
            with sweep_folder(wanted, out) as folder:
                swept = play_sweep(reservation, wanted, folder, on_start)
        except BaseException:
            if then_destroy:
                warn("The sweep did not finish, so the testbed is still there. `testbed destroy` removes it.")
            raise
        if then_destroy:
            reservation.give_up()
    if then_destroy:
        os.sync()  # the hosts have the only other copy
        destroying.destroy(path)
        say("The testbed is destroyed.")
    elif reminder := provider_for(scenario.provider, reservation.state).reminder():
        say(reminder)
    return swept


def _frame(swept: Swept) -> pd.DataFrame:
    frame = points_frame(swept.points)
    frame.attrs["folder"] = str(swept.folder.absolute())
    return frame
