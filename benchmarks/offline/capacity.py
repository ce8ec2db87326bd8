"""Eight designs ranked by one command, and each one's two ends simulated again with another seed."""

import time

from optimizer import make_plan, simulate
from testbed.content.system import build_system
from testbed.scenario import load_scenario
from tests.support import CASES, cli_json

SCENARIO = CASES / "unequal-servers.toml"
LIMIT_S = 0.5
VIEWS = 1_000_000

began = time.monotonic()
designs = cli_json(
    *("capacity", "-s", SCENARIO, "--require", f"stall<{LIMIT_S}"),
    *("--vary", "catalog.placement=random,balanced", "--vary", "code.n=4,5,6,8"),
)
print(
    f"{len(designs)} designs are ranked in {time.monotonic() - began:.0f} s (target: about 120)", flush=True
)
for design in designs:
    system = build_system(load_scenario(SCENARIO, design["vary"]))
    ends = [system.at_rate(design[end]) for end in ("holds", "fails")]
    holds_s, fails_s = (simulate(each, make_plan(each), VIEWS, seed=7).msd_s for each in ends)
    print(
        f"{design['vary']}: {design['holds']:g} stalls {holds_s:.3f} s, and {design['fails']:g} "
        f"({design['fails'] / design['holds'] - 1:.1%} more) {fails_s:.3f} s"
        + ("" if holds_s < LIMIT_S < fails_s else " MISSED"),
        flush=True,
    )
