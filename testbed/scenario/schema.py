"""The base of every table in a scenario file, and the kinds of value that several have."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


def beside_scenario(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError('write a path in quotes, such as "clip.mp4"')
    if "://" in value:
        raise ValueError("it is remote, and only local files are read: download it, and give its path")
    return Path(info.context["folder"] if info.context else ".", os.path.expanduser(value))


LocalPath = Annotated[Path, BeforeValidator(beside_scenario)]
Mbps = Annotated[float, Field(ge=0.001, le=1_000_000)]
Duration = Annotated[float, Field(gt=0, le=10_000_000)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
