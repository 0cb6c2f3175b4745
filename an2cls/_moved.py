"""Lets pickles from the first release load. They name modules that have since moved."""

import sys
from types import ModuleType

from ._base.status import Status
from ._checking.check import DerivativeReport
from ._method.history import History, Iteration
from ._method.parameters import Parameters

_FORMER_HOMES: dict[str, list[type]] = {
    "_status": [Status],
    "_progress": [History, Iteration],
    "_parameters": [Parameters],
    "_check": [DerivativeReport],
}

for _name, _classes in _FORMER_HOMES.items():
    _module = sys.modules[f"an2cls.{_name}"] = ModuleType(f"an2cls.{_name}")
    vars(_module).update({kind.__name__: kind for kind in _classes})
