"""Libraries that only some formats need."""

import importlib
from typing import Any

from snnhw.errors import InputError
from snnhw.programs import pip_install


def import_extra(package: str, need: str, otherwise: str) -> Any:
    """Import an optional library. The error's command names it, since snnhw is not on PyPI."""
    try:
        return importlib.import_module(package)
    except (ImportError, OSError):  # the latter if its compiled library is missing
        command = pip_install(package)
        raise InputError(
            f"{need}, which needs {package}; {otherwise}, or install that with: {command}"
        ) from None
