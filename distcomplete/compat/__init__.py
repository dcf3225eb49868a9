"""The names under which earlier releases stored things. Nothing else may know them.

A pickle holds the module of each class, so those modules still answer to their old names.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# For each such module, where the classes that were pickled from it are now.
OLD_MODULES = {
    "blocks": "blocked.block",
    "errors": "core.errors",
    "ids": "blocked.vocabulary",
    "imputation": "compat.tables",
    "linalg.gaussian": "linalg.inference",
    "model.parameters": "compat.models",
    "model.seen": "compat.models",
    "model.vectors": "lists.vectors",
    "observations": "compat.stores",
}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that search all modules must not set off imports.
            raise AttributeError(name)
        home = OLD_MODULES[self.__name__.removeprefix("distcomplete.")]
        return getattr(import_module(f"distcomplete.{home}"), name)


def register_old_modules() -> None:
    for name in OLD_MODULES:
        sys.modules[f"distcomplete.{name}"] = _OldModule(f"distcomplete.{name}")
