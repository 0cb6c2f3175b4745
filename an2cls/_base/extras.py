"""Optional dependencies, imported when they are used."""

import importlib
from types import ModuleType


def require(module: str) -> ModuleType:
    """Import `module`, or name the package to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This option needs the package {package}, which could not be imported ({error}). "
            f"Install it with: pip install {package}",
            name=package,
        ) from error
