"""Completion of large, partly observed matrices on Zarr and Dask.

docs/reference.md lists the public names. They are imported on first use, so that the command
line starts at once.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from distcomplete import compat
from distcomplete.core.errors import ClusterError, DistcompleteWarning, InputError, StoreError
from distcomplete.core.version import __version__

if TYPE_CHECKING:
    from distcomplete.api import fit, load
    from distcomplete.blocked.observations import Observations
    from distcomplete.estimators.completer import MatrixCompleter as MatrixCompleter
    from distcomplete.estimators.imputer import LowRankImputer as LowRankImputer
    from distcomplete.estimators.table_imputer import TableImputer as TableImputer
    from distcomplete.estimators.validation import cross_validate as cross_validate
    from distcomplete.ingest.reading import read
    from distcomplete.model.model import Model
    from distcomplete.runtime.signals import Interrupted
    from distcomplete.tables.fill import fill

compat.register_old_modules()

# These need the `sklearn` extra, so `import *` leaves them out.
_OPTIONAL = {
    "LowRankImputer": "estimators.imputer",
    "MatrixCompleter": "estimators.completer",
    "TableImputer": "estimators.table_imputer",
    "cross_validate": "estimators.validation",
}
_HOMES = {
    **_OPTIONAL,
    "Interrupted": "runtime.signals",
    "Model": "model.model",
    "Observations": "blocked.observations",
    "fill": "tables.fill",
    "fit": "api",
    "load": "api",
    "read": "ingest.reading",
}
__all__ = [
    "ClusterError",
    "DistcompleteWarning",
    "InputError",
    "Interrupted",
    "Model",
    "Observations",
    "StoreError",
    "__version__",
    "fill",
    "fit",
    "load",
    "read",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distcomplete' has no attribute {name!r}")
    return getattr(import_module(f"distcomplete.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *(_OPTIONAL if find_spec("sklearn") else ())]
