"""The verbs. These modules load fast: each verb imports its heavy machinery when it is called."""

import importlib
import pkgutil

from langsim.api.verb import VERBS

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["VERBS"]
