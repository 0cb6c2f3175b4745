"""Finds the kernels in a checkout whose link an2cls/kernels is a text file, as on Windows."""

import importlib.util
import sys
from pathlib import Path

_link = Path(__file__).with_name("kernels")
if _link.is_file():
    _source = _link.parents[1] / "kernels" / "__init__.py"
    _spec = importlib.util.spec_from_file_location(f"{__package__}.kernels", _source)
    assert _spec and _spec.loader
    sys.modules[_spec.name] = _kernels = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(_kernels)
    vars(sys.modules[__package__])["kernels"] = _kernels
