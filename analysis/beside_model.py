"""A result file's stalls beside what the model predicts for a system and a plan."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from analysis.result_file import Analysed, Options, analyse_file
from optimizer.analytic.prediction import ANALYTICAL, predict
from optimizer.model.plan import Plan
from optimizer.model.system import System


def beside_model(path: Path, options: Options, system: System, plan: Plan | None) -> dict[str, Any]:
    """The file's summary, read with the system's playback settings, and any plan's analytical figures."""
    analysed = analyse_file(path, options.with_startup(system.startup_s), system.segment_s)
    summary = analysed.summary()
    if plan is None:
        return summary
    if analysed.options.startup_s is not None:
        system = replace(system, startup_s=analysed.options.startup_s)
    prediction = predict(system, plan)
    figures = {name: getattr(prediction, name) for name in ANALYTICAL}
    warnings = [*analysed.warnings, *_mismatches(analysed, system)]
    if prediction.max_load >= 1:
        warnings.append("The plan overloads a stream at this lambda, so the model gives no stall figure.")
    return {**summary, **figures, "warnings": warnings}


def _mismatches(analysed: Analysed, system: System) -> list[str]:
    """Signs that the file and the model are not about the same experiment."""
    options, found = analysed.options, []
    if options.startup_segments is not None:
        found.append(f"The model starts play after {system.startup_s:g} s, not after a number of segments.")
    if options.segment_s not in (None, system.segment_s):
        found.append(
            f"The model has the scenario's {system.segment_s:g} s segments, not {options.segment_s:g} s."
        )
    lengths = analysed.views["segments"][~analysed.views["failed"]]
    if len(strange := lengths[~lengths.isin(system.lengths)]):
        found.append(
            f"The file has a view of {strange.iloc[0]} segments, and the scenario has no such video."
        )
    return found
