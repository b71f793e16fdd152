"""Libraries that only some formats need."""

import importlib
import shlex
import sys
from typing import Any

from snnhw.errors import InputError


def import_extra(package: str, need: str, otherwise: str) -> Any:
    """Import an optional library. The error's command names it, since snnhw is not on PyPI."""
    try:
        return importlib.import_module(package)
    except (ImportError, OSError):  # the latter if its compiled library is missing
        command = f"{shlex.quote(sys.executable)} -m pip install {package}"
        raise InputError(
            f"{need}, which needs {package}; {otherwise}, or install that with: {command}"
        ) from None
