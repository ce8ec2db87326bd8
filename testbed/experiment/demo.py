"""`demo`: a whole experiment on this machine, from nothing and back to nothing."""

from dataclasses import replace
from pathlib import Path

from optimizer.inputs.errors import InputError
from testbed.content.system import build_system
from testbed.deployment.shipping import jmeter
from testbed.deployment.state import State
from testbed.errors import Failure
from testbed.experiment.sweep.folder import resumed_or_new
from testbed.experiment.sweep.grid import sweep_of
from testbed.experiment.sweep.playing import Swept
from testbed.experiment.sweep.request import Request, Sweep
from testbed.experiment.temporary_testbed import play_on_temporary_testbed
from testbed.hosts.agent import host
from testbed.presets import preset_path, write_preset
from testbed.progress import warn
from testbed.scenario.loading import parse_scenario

_SCENARIO = "demo.toml"
_RATE_FACTORS = (0.8, 1.0, 1.2)
_POLICIES = ["optimized", "uniform"]


def run_demo(out: Path | None, views: int, speedup: float, client: str | None, command: str) -> Swept:
    """Measure two policies at three rates on the preset `demo`."""
    request = Request(policies=_POLICIES, views=views, warmup=views // 6, speedup=speedup, command=command)
    request = replace(request, client=client or _best_client())
    out = out or resumed_or_new(Path("runs", "demo"), _SCENARIO, lambda folder: _sweep(folder, request))
    # The scenario stays beside the results, so that `destroy` works even after a kill -9.
    path = out / _SCENARIO
    if not path.exists():
        out.mkdir(parents=True, exist_ok=True)
        write_preset("demo", path)
    elif path.read_bytes() != preset_path("demo").read_bytes() or State.load(path).record.provider:
        raise InputError(
            f"{path} is deployed, or is not the demo's own, and the demo ends by destroying its scenario. "
            "Choose another --out, or destroy it with `testbed destroy -s`."
        )
    return play_on_temporary_testbed(_sweep(out, request), out)


def _sweep(out: Path, request: Request) -> Sweep:
    scenario = parse_scenario(out / _SCENARIO, preset_path("demo").read_text(encoding="utf-8"))
    own_rate = build_system(scenario).mean_rate_per_s
    rates = [float(f"{own_rate * factor:.4g}") for factor in _RATE_FACTORS]
    return sweep_of(scenario, replace(request, rates=rates))


def _best_client() -> str:
    try:
        jmeter.refresh()
        if "java" not in host.versions(["java"]):
            raise Failure("JMeter needs Java: sudo apt-get install default-jre-headless.")
    except Failure as error:
        warn(f"the demo plays with the built-in client. {error}")
        return "builtin"
    return "jmeter"
