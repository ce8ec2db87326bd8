"""The answer of a capacity search: the highest load that each design carries, and what broke past it."""

from collections.abc import Sequence

from analysis.comparing.wording import counted, figure_text, first_few, listed
from analysis.report.answer import NONE, Answer, Row, Table, Trust, rank_text
from analysis.report.series import Look, Naming, looks
from analysis.runs.capacity import CLIENT, OVERLOAD, Design, chosen, ranked
from analysis.runs.point import Coordinates, value_text
from analysis.statistics.measures import MEASURES
from optimizer.routing.rules import follows_plan

_LIMITS: dict[str | None, str] = {each.name: f"the {each.noun} breaks first" for each in MEASURES}
_LIMITS |= {OVERLOAD: "it is overloaded", CLIENT: "the load generator is the limit"}


class Search:
    """The designs, best first, with the name and rank of each."""

    def __init__(self, designs: Sequence[Design]) -> None:
        self.designs = ranked(list(designs))
        self.axis, self.requirements = self.designs[0]["axis"], listed(self.designs[0]["requirements"])
        places = [_place(design) for design in self.designs]
        self.naming = Naming(places)
        axes = list(dict.fromkeys(axis for place in places for axis in place))
        named = [axis for axis in axes if len({place.get(axis) for place in places}) > 1] or [
            axis for axis in axes if axis != "routing" or not follows_plan(places[0][axis])
        ]
        labels = [self.naming.words(place, named) or "the server" for place in places]
        self.looks: list[Look] = looks(labels, [design["policy"] for design in self.designs])
        self.ranks = _ranks(self.designs)

    def load_text(self, load: float | None) -> str:
        """As a table has it."""
        return NONE if load is None else f"{load:,.0f}" if self.axis == "viewers" else f"{load:.3g}"

    def load_words(self, load: float) -> str:
        """As a sentence has it."""
        return counted(round(load), "viewer") if self.axis == "viewers" else f"λ = {load:.3g}"


def capacity_answer(search: Search) -> Answer:
    """Designs whose ranges overlap tie, and of those the one with the least storage is named."""
    leaders = [
        (design, look)
        for design, look, place in zip(search.designs, search.looks, search.ranks, strict=True)
        if place == 1
    ]
    if not leaders:
        is_untold = any(design["limited_by"] == CLIENT for design in search.designs)
        lead = "The search can't tell whether any load" if is_untold else "No load that was tried"
        sentence = f"{lead} meets {search.requirements}."
        return Answer(sentence, _trust(search), _table(search), _what_broke(search, search.designs[0]))
    best = chosen(search.designs)
    look = next(look for design, look in leaders if design is best)
    is_floor = best["fails"] is None or best["limited_by"] == CLIENT
    most = "the most: " * (len(search.designs) > 1 and len(leaders) == 1)
    name = "The server" if look.label == "the server" else look.label
    load = "at least " * is_floor + search.load_words(best["holds"] or 0)
    sentence = f"{name} carries {most}{load} within {search.requirements}."
    more = []
    if rivals := [other.label for _, other in leaders if other is not look]:
        is_cheaper = any(
            (design["storage_ratio"] or 0) > (best["storage_ratio"] or 0) for design, _ in leaders
        )
        others = rivals[0] if len(rivals) == 1 else f"{len(rivals)} other designs"
        more.append(f"It ties with {others}{', and is named as none stores less' * is_cheaper}.")
    elif len(search.designs) > 1 and (next_holds := search.designs[1]["holds"]):
        share = (best["holds"] or 0) / next_holds - 1
        more.append(f"That is {share:.0%} more than {search.looks[1].label} carries.")
    more.append(_what_broke(search, best))
    return Answer(sentence, _trust(search), _table(search), " ".join(more))


def _table(search: Search) -> Table:
    unit = "viewers" if search.axis == "viewers" else "λ"
    has_rivals = len(search.designs) > 1
    rows = [
        Row(
            [
                rank_text(place, search.ranks.count(place) > 1) * has_rivals,
                look.label,
                search.load_text(design["holds"]),
                search.load_text(design["fails"]),
                design["limited_by"] or NONE,
                f"{design['storage_ratio']:.3g}×" if design["storage_ratio"] else NONE,
                figure_text(design["mean_bitrate_mbps"]),
                {True: "yes", False: "NO", None: NONE}[design["confirmed"]],
            ],
            look,
            is_best=has_rivals and place == 1,
        )
        for design, look, place in zip(search.designs, search.looks, search.ranks, strict=True)
    ]
    headers = [
        "Rank",
        "Design",
        f"Holds ({unit})",
        f"Fails ({unit})",
        "Limited by",
        "Storage",
        "Mbit/s",
        "Confirmed",
    ]
    basis = "measured" if search.axis == "viewers" else "simulated"
    note = "The limit lies between the two loads."
    note += " λ is requests per second for one video." * (search.axis == "lambda")
    note += " Ranks with = can't be told apart." * any(row.cells[0].startswith("=") for row in rows)
    return Table(f"Highest load ({basis})", headers, rows, 2, note, search.naming.key).without_empty_columns()


def _trust(search: Search) -> Trust:
    named = list(zip(search.designs, search.looks, strict=True))
    details = list(dict.fromkeys(warning for design in search.designs for warning in design["warnings"]))
    if refuted := [look.label for design, look in named if design["confirmed"] is False]:
        return Trust("bad", f"The measurement did not bear out {first_few(refuted, 2)}.", "", details)
    if any(design["limited_by"] == CLIENT for design in search.designs):
        cure = "The server may carry more: play from more machines, with -s."
        return Trust("care", "The load generator was the limit.", cure, details)
    trials = [trial for design in search.designs for trial in design["trials"]]
    warned = f" There {'is' if len(details) == 1 else 'are'} {counted(len(details), 'warning')}." * bool(
        details
    )
    if search.axis == "viewers":
        return Trust(
            "care" if details else "good",
            f"It was measured, in {counted(len(trials), 'trial')}.",
            warned.strip(),
            details,
        )
    if confirmed := [look.label for design, look in named if design["confirmed"]]:
        return Trust(
            "care" if details else "good",
            f"A measurement bore out {first_few(confirmed, 2)}.",
            warned.strip(),
            details,
        )
    if any(trial["basis"] == "measured" for trial in trials):
        return Trust(
            "care",
            "The measurement could not tell whether the simulated limit holds.",
            warned.strip(),
            details,
        )
    return Trust(
        "simulated",
        "Simulated only: nothing was measured.",
        f"The flag --measure confirms it on a deployment.{warned}",
        details,
    )


def _what_broke(search: Search, design: Design) -> str:
    if design["fails"] is None:
        return "Nothing that was tried broke it."
    cause = _LIMITS.get(design["limited_by"], "it can't be told to hold")
    return f"At {search.load_words(design['fails'])}, {cause}."


def _place(design: Design) -> Coordinates:
    own = {"policy": design["policy"], "routing": design["routing"]} if design["policy"] else {}
    return own | {
        key: value_text(value) if isinstance(value, dict | list) else value
        for key, value in design["vary"].items()
    }


def _ranks(designs: list[Design]) -> list[int | None]:
    """One shares the place of the last leader unless it fails at a load that the leader holds."""
    ranks: list[int | None] = []
    leader = 0
    for number, design in enumerate(designs):
        if design["fails"] is not None and design["fails"] <= (designs[leader]["holds"] or 0):
            leader = number
        ranks.append(leader + 1 if design["holds"] else None)
    return ranks
