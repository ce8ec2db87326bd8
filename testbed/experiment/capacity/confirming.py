"""`capacity --measure`: the chosen design is played on the deployment, at the load that held."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from analysis.runs.capacity import Design, chosen, trial_of
from analysis.runs.folder import read_table
from analysis.statistics.requirements import judge_point
from testbed.experiment.sweep.playing import Swept
from testbed.experiment.sweep.request import Request

MEASURED = "measured"  # the run folder inside a search's


def confirm(
    designs: list[Design], request: Request, out: Path | None, play: Callable[[Request, Path | None], Swept]
) -> Path:
    """Add the measured trial and its verdict to the chosen design. Gives the run folder.

    That load is within a few percent of the limit, which is closer than a short run can resolve. So a point
    that agrees with its replay bears the simulation out, unless it breaks a requirement.
    """
    design = chosen(designs)
    assert design["holds"] and design["policy"] and design["routing"]
    alone = replace(
        request,
        rates=[design["holds"]],
        policies=[design["policy"]],
        routings=[design["routing"]],
        vary={key: [value] for key, value in design["vary"].items()},
    )
    swept = play(alone, out and out / MEASURED)
    (point,) = swept.points
    judgement = judge_point(request.require, point, read_table(point, "views"))
    folder = Path(point["dir"])
    place = Path(MEASURED, folder.name) if out else folder
    design["trials"].append(trial_of(design["holds"], judgement, point["views"], str(place)))
    if judgement.meets is False or (point["valid"] and point["departs_from_replay"]):
        design["confirmed"] = False
    elif point["valid"]:
        design["confirmed"] = True
    if not design["confirmed"]:
        design["warnings"] += [
            f"Measured at lambda = {design['holds']:g}: {judgement.sentence}",
            *point["warnings"],
        ]
    return swept.folder
