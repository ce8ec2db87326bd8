"""What the agent remembers between calls, as JSON files in the host's folder."""

import json
import os
from typing import Any


def owner() -> str:
    """The folder's name, which says whose it is and starts the tag of every process run in it."""
    return os.path.basename(os.getcwd())


def read(name: str, default: Any = None) -> Any:
    try:
        with open(f"notes/{name}.json", encoding="utf-8") as file:
            return json.load(file)
    except (FileNotFoundError, ValueError):
        return default


def write(name: str, value: Any) -> None:
    os.makedirs("notes", exist_ok=True)
    draft = f"notes/{name}.{os.getpid()}.part"
    with open(draft, "w", encoding="utf-8") as file:
        json.dump(value, file)
    os.replace(draft, f"notes/{name}.json")
