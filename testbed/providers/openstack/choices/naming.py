"""Picking the one resource that a name or an id means."""

from typing import Any

from optimizer.inputs.errors import InputError, suggestion

_MOST_SUGGESTED = 30


def the_one(key: str, wanted: str, what: str, offered: list[Any]) -> Any:
    """`key` is the scenario's, for the message where there is none or several."""
    matches = [each for each in offered if each.id == wanted] or [e for e in offered if e.name == wanted]
    if len(matches) == 1:
        return matches[0]
    if matches:
        ids = ", ".join(sorted(each.id for each in matches))
        raise InputError(
            f"provider.{key}: {len(matches)} {what}s are named {wanted!r}. Give one's id: {ids}."
        )
    names = sorted({each.name for each in offered if each.name})
    advice = suggestion(wanted, names) if names else "The project has none."
    if len(names) > _MOST_SUGGESTED and advice.startswith("Choose"):
        advice = f"`openstack {what.split()[-1]} list` shows them."
    raise InputError(f"provider.{key}: there is no {what} {wanted!r}. {advice}")
