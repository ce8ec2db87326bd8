"""A sweep on a testbed that is made for it and then removed, as in `demo` and `repeat`."""

import shutil
from pathlib import Path

from testbed.deployment import deploy, destroy
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.experiment.sweep.folder import SweepFolder, sweep_folder
from testbed.experiment.sweep.playing import Swept, play_sweep
from testbed.experiment.sweep.request import Sweep
from testbed.experiment.sweep.reservation import reserved


def play_on_temporary_testbed(sweep: Sweep, out: Path) -> Swept:
    """After a failure, the hosts' logs are kept in the run folder."""
    with sweep_folder(sweep, out) as folder:  # one that holds another run is refused before any deploy
        return _deploy_and_play(sweep, folder)


def _deploy_and_play(sweep: Sweep, run_folder: SweepFolder) -> Swept:
    path, out = sweep.scenario.path, run_folder.path
    try:
        deploy(sweep.scenario)
        with reserved(sweep.scenario) as reservation:
            reservation.give_up()
            return play_sweep(reservation, sweep, run_folder)
    except Failure as failure:
        folder = State(path).folder
        patterns = ("*.log", "hosts/*/*.log", "hosts/*/point/*.log")
        for log in (log for pattern in patterns for log in folder.glob(pattern)):
            (out / "logs").mkdir(exist_ok=True)
            shutil.copy(log, out / "logs" / "-".join(log.relative_to(folder).parts[-2:]))
        raise Failure(f"{failure}\nThe hosts are removed. Their logs are in {out / 'logs'}.") from None
    finally:
        if State.load(path).record.provider:  # with no state, `destroy` would go by what the scenario names
            destroy(path)
