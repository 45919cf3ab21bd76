"""A language and interpreter for business process simulation."""

from typing import Any

import langsim.syntax.printer  # noqa: F401
from langsim.api import VERBS


def __getattr__(name: str) -> Any:
    if name in VERBS:
        return VERBS[name]
    raise AttributeError(name)
