import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from distcomplete import recovery

ROOT = Path(__file__).parents[2]


def test_the_reference_lists_exactly_what_is_public():
    page = (ROOT / "docs" / "recovery.md").read_text(encoding="utf-8")
    reference = page.split("\n## Reference\n")[1].split("\n## ")[0]
    public = [
        *recovery.__all__,
        *(f"prox.{name}" for name in recovery.prox.__all__),
        *(f"methods.{name}" for name in recovery.methods.__all__),
    ]
    assert sorted(re.findall(r"^\| `([\w.]+)", reference, re.MULTILINE)) == sorted(public)


def test_the_notebook_is_stored_bare_and_draws_five_pictures(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "recovery.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in cells for output in cell.outputs]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 5
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
