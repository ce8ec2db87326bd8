"""The testbed for the length of a sweep: changed as the points need, reached again if lost, and put back."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from typing import TypeVar

from optimizer.inputs.errors import InputError
from optimizer.inputs.files import write_text
from testbed.deployment import Deployment, deploying
from testbed.deployment.deployed import Changed
from testbed.deployment.edges import EdgeControl, open_edges
from testbed.deployment.enforcing import install_default_plan
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.experiment.point.clients import end_orphans
from testbed.progress import say, step, warn
from testbed.scenario import Scenario
from testbed.transport.remote import Remote, Unreachable, each

Result = TypeVar("Result")

PATIENCE_S = 3600  # of the controller's waking time
_MOST_TRIES = 10
_PAUSE_S = 2
# While the hosts are deployed with another value of a key, this file in the state holds the scenario's text.
_VARIED = "varied-from.toml"


class Reservation:
    def __init__(self, state: State, scenario: Scenario) -> None:
        self.state, self._scenario = state, scenario
        self._marker = state.folder / _VARIED
        self._connections = ExitStack()
        self._edges: EdgeControl | None = None
        self._was_reached, self._is_wanted = False, True
        self.on_wait: Callable[[str], None] = lambda text: None
        if self._marker.exists() and self._marker.read_text(encoding="utf-8") == scenario.text:
            say("An earlier sweep was cut off with a key varied. Putting the testbed back first.")
            self._deploy(scenario)
        else:
            self.deployment = Deployment.open(scenario, state)
        self._marker.unlink(missing_ok=True)

    def connect(self) -> None:
        """Fail now if a host can't be reached, or is not as it was deployed."""
        self._ready(self.deployment.scenario)

    def attempt(self, scenario: Scenario, work: Callable[[Deployment, EdgeControl], Result]) -> Result:
        """Do the work on the testbed as this scenario has it. If contact is lost, wait and do it again."""
        for tries in count(1):
            try:
                edges = self._ready(scenario)
                return work(self.deployment, edges)
            except Unreachable as error:
                self._disconnect()
                if not self._was_reached or tries == _MOST_TRIES:
                    raise
                warn(f"Contact was lost, so this point will be measured again. {error}")
                self._wait()
        raise AssertionError

    def give_up(self) -> None:
        """The testbed is about to be destroyed, so it need not be put back."""
        self._is_wanted = False

    def put_back(self) -> None:
        """The hosts go back to the scenario's own keys, and to playing in real time under its own plan."""
        self._disconnect()
        if not self._is_wanted:
            return
        try:
            if self._marker.exists():
                self._deploy(self._scenario)
                self._marker.unlink()
            elif self._was_reached:
                install_default_plan(Deployment(self.state, self._scenario, self.deployment.content))
        except (Failure, InputError) as error:
            warn(f"The testbed is not back as the scenario has it; `testbed deploy` does that. {error}")

    def _ready(self, scenario: Scenario) -> EdgeControl:
        if self.state.record.deployed is None:  # contact was lost in the middle of a change
            self._deploy(scenario)
        elif scenario.text != self.deployment.scenario.text:
            try:
                self.deployment = Deployment.open(scenario, self.state)
            except Changed:
                self._disconnect()
                write_text(self._marker, self._scenario.text)
                self._deploy(scenario)
        if self._edges is None:
            with self.deployment.exclusive():  # which checks that each host is as it was deployed
                end_orphans(self.deployment)
            self._was_reached = True
            self._edges = self._connections.enter_context(open_edges(self.deployment))
        return self._edges

    def _deploy(self, scenario: Scenario) -> None:
        self.deployment = deploying.deploy(scenario, state=self.state)

    def _disconnect(self) -> None:
        self._edges = None
        self._connections.close()

    def _wait(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        self.on_wait("waiting for the hosts to answer")
        with step(f"Waiting up to {PATIENCE_S // 60} minutes for the hosts"):
            time.sleep(_PAUSE_S)
            hosts = self.state.record.hosts
            each(lambda host: Remote(self.state, host).wait(round(deadline - time.monotonic())), hosts)


@contextmanager
def reserved(scenario: Scenario) -> Iterator[Reservation]:
    """The scenario's deployment, for us alone. Afterwards it is as the scenario has it."""
    state = State.load(scenario.path)
    if state.record.provider is None:
        raise state.not_deployed()
    with state.exclusive():
        state.read()
        reservation = Reservation(state, scenario)
        try:
            yield reservation
        finally:
            reservation.put_back()
