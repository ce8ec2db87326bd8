"""The names of the policies and solvers."""

from collections.abc import Collection

from optimizer.inputs.errors import InputError, suggestion

# Each baseline, with the paper's name for it.
BASELINES = {
    "equal-access": "PEA-QTB",
    "equal-bandwidth": "PEB-QTA",
    "equal-quality": "PEQ-BTA",
    "proportional": "PSP-QTB",
    "lowest-quality": "PLQ-BTA",
    "highest-quality": "PHQ-BTA",
}
POLICIES = ("optimized", "uniform", *BASELINES)
SOLVERS = ("fast", "nova")
BOUNDS = ("corrected", "paper")

_SPELLINGS = {
    **{policy: policy for policy in POLICIES},
    **{in_paper.lower(): policy for policy, in_paper in BASELINES.items()},
    "optimised": "optimized",
}


def canonical_policy(name: str) -> str:
    """Our name for a policy, which may be given by the paper's name and in any letter case."""
    return _SPELLINGS[canonical_choice("policy", name, _SPELLINGS)]


def canonical_choice(what: str, name: str, known: Collection[str]) -> str:
    """The known name that this is, in any letter case and with `_` for `-`. An error suggests the nearest."""
    spelling = str(name).strip().lower().replace("_", "-")
    if spelling not in known:
        raise InputError(f"There is no {what} {name!r}. {suggestion(spelling, known)}")
    return spelling
