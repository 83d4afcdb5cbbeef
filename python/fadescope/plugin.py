"""Loads an estimator's file, and describes its class as a C plugin's descriptor would."""
from __future__ import annotations

import inspect
import sys
import types
from pathlib import Path
from typing import Any

from .results import PARTS, Mistake

ESTIMATOR = 1  # fade_plugin_kind
BOOL, INT, REAL, TEXT, PATH = 1, 2, 3, 5, 6  # fade_param_type
REQUIRED = 1  # fade_param_flag
MAX_FIGURES = 16  # FADE_MAX_FIGURES

TYPES = {"bool": BOOL, "int": INT, "float": REAL, "str": TEXT, "Path": PATH, "PosixPath": PATH, "pathlib.Path": PATH}
UNITS = {"s": "s", "hz": "Hz", "m": "m", "db": "dB", "deg": "deg"}


def unit_of(name: str) -> str | None:
    return UNITS.get(name.lower().rpartition("_")[2]) if "_" in name else None


def type_of(parameter: inspect.Parameter) -> int | None:
    """By its annotation, or else by its default. None for a key that takes any value."""
    if parameter.annotation is not parameter.empty:
        annotation = parameter.annotation
        kind = TYPES.get(annotation.__name__ if isinstance(annotation, type) else str(annotation))
        return None if parameter.default is None else kind
    kind = TYPES.get(type(parameter.default).__name__)
    return REAL if kind == INT and unit_of(parameter.name) else kind


def describe_key(parameter: inspect.Parameter, kind: int) -> dict[str, Any]:
    row = {"name": parameter.name, "type": kind, "unit": unit_of(parameter.name) if kind == REAL else None}
    if parameter.default is parameter.empty:
        return {**row, "flags": REQUIRED, "help": "Its class gives no default"}
    default = parameter.default
    return {**row, "default": bool(default) if kind == BOOL else int(default) if kind == INT else str(default)}


class Plugin:
    def __init__(self, path: Path) -> None:
        # From the source, since a cached .pyc can miss an edit made within the same second.
        code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
        module = types.ModuleType(path.stem if path.stem not in sys.modules else f"{path.stem}_estimator")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        sys.path.insert(0, str(path.resolve().parent))
        sys.argv = [str(path)]
        exec(code, vars(module))
        self.estimator: Any = getattr(module, "Estimator", None)
        if not callable(getattr(self.estimator, "estimate", None)):
            raise Mistake("it needs a class Estimator, with a method estimate(self, frame)")
        self.name, self.help = path.stem, (self.estimator.__doc__ or module.__doc__ or "").strip().partition("\n")[0]
        names = getattr(self.estimator, "figure_names", ())
        self.figure_names = [names] if isinstance(names, str) else [str(name) for name in names]
        if len(self.figure_names) > MAX_FIGURES:
            raise Mistake(f"name at most {MAX_FIGURES} figures")
        self._takes_layout = self.estimator.__init__ is not object.__init__
        parameters = list(inspect.signature(self.estimator).parameters.values()) if self._takes_layout else []
        if self._takes_layout and not parameters:
            raise Mistake("its class must take the layout, as in __init__(self, layout)")
        self._takes_any_key = any(key.kind is key.VAR_KEYWORD for key in parameters)
        self._keys = [key for key in parameters[1:] if key.kind in (key.POSITIONAL_OR_KEYWORD, key.KEYWORD_ONLY)]

    def describe(self) -> dict[str, Any]:
        kinds = [(key, type_of(key)) for key in self._keys]
        return {"kind": ESTIMATOR, "name": self.name, "help": self.help, "parts": sum(PARTS.values()),
                "figures": self.figure_names, "params": [describe_key(key, kind) for key, kind in kinds if kind],
                "free_keys": [key.name for key, kind in kinds if not kind], "any_key": self._takes_any_key}

    def create(self, layout: object, given: dict[str, Any]) -> Any:
        """The host's keys are in lower case."""
        keys = dict(given)
        for key in self._keys:
            if key.name.lower() in keys:
                value = keys.pop(key.name.lower())
                keys[key.name] = Path(value) if type_of(key) == PATH else value
            elif key.default is key.empty:
                raise Mistake(f"its entry needs the key {key.name!r}")
        return self.estimator(layout, **keys) if self._takes_layout else self.estimator()
