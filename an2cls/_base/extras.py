"""Optional dependencies, imported when they are used."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of an2cls brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This option needs the package {package}, which could not be imported ({error}). "
            f'Install it with: pip install "an2cls[{extra}]"',
            name=package,
        ) from error
