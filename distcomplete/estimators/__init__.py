"""Estimators for scikit-learn and dask-ml. They need the `sklearn` extra."""

from importlib import import_module
from types import ModuleType


def require(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            "the estimators and cross-validation need scikit-learn and dask-ml: "
            f"pip install 'distcomplete[sklearn]' ({error})",
            name=error.name,
        ) from error


require("sklearn")
