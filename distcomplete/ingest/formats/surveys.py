"""The files of Stata, SPSS and SAS, with their labels. What they declare missing is a hole."""

from __future__ import annotations

import pickle
import re
import subprocess
import sys
from collections import Counter
from importlib.util import find_spec
from typing import Any

from distcomplete.core.errors import InputError
from distcomplete.ingest.files.streams import File
from distcomplete.ingest.formats.names import role_of
from distcomplete.ingest.formats.tabular import Tabular, as_column, memory_pieces, typed_table
from distcomplete.ingest.options import ReadOptions

_KINDS = {  # by their first bytes: the program, and pyreadstat's reader
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": ("Stata", "read_dta"),
    rb"\$FL[23]": ("SPSS", "read_sav"),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS", "read_xport"),
}
# In a process of its own, since the library crashes on some damaged files.
_READ = """
import io, pickle, sys, pyreadstat
read, data = getattr(pyreadstat, sys.argv[1]), io.BytesIO(sys.stdin.buffer.read())
pickle.dump(read(data, encoding=sys.argv[2] or None), sys.stdout.buffer)
"""


def open_survey(file: File, head: bytes, options: ReadOptions) -> Tabular | None:
    """None for any other kind of file."""
    kinds = [kind for magic, kind in _KINDS.items() if re.match(magic, head)]
    if not kinds:
        return None
    program, reader = kinds[0]
    if find_spec("pyreadstat") is None:
        raise InputError(f"{file.name}: {program} files need the `surveys` extra")
    with file.open() as stream:
        data = stream.read()
    command = [sys.executable, "-P", "-c", _READ, reader, options.encoding or ""]
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, check=True, timeout=60 + len(data) / 1e5
        )
    except subprocess.SubprocessError as error:
        said = (getattr(error, "stderr", None) or b"").decode(errors="replace").splitlines()
        cause = said[-1].split(": ", 1)[-1][:200] if said else "it is damaged"
        raise InputError(f"{file.name}: this {program} file cannot be read: {cause}") from None
    frame, about = pickle.loads(done.stdout)
    # Stata's usual type. As a double, its 5.1 would be written 5.099999904632568.
    singles = [name for name, kind in about.readstat_variable_types.items() if kind == "float"]
    frame = frame.astype({name: "float32" for name in singles if frame[name].dtype.kind == "f"})
    for name, labels in _categories(frame, about, options).items():
        frame[name] = frame[name].map(labels)
    names, place = list(frame.columns), f"{file.name}, row"
    arrays = [as_column(frame[name].replace("", None), file.name) for name in names]
    return typed_table(file.name, names, arrays, memory_pieces(arrays, place, 1), options, program)


def _categories(frame: Any, about: Any, options: ReadOptions) -> dict[str, dict[float, str]]:
    """The labels of the columns whose every code has one. A scale keeps its numbers."""
    labelled = about.variable_value_labels
    uses = Counter(tuple(labels.items()) for labels in labelled.values())

    def is_scale(name: str, labels: dict[float, str]) -> bool:
        battery = len(labels) > 2 and uses[tuple(labels.items())] > 2  # of questions
        valued = role_of(name) == "value" or name in (options.value_column, options.weight_column)
        return battery or valued or about.variable_measure.get(name) == "ordinal"

    return {
        name: labels
        for name, labels in labelled.items()
        if set(frame[name].dropna()) <= labels.keys()
        and len(set(labels.values())) == len(labels)
        and not is_scale(name, labels)
    }
