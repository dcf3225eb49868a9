from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def pictures_drawn(path, folder):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells), "store it bare"
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return sum("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_on_generated_data(path, tmp_path, monkeypatch):
    monkeypatch.delenv("DISTCOMPLETE_DATA", raising=False)
    assert pictures_drawn(path, tmp_path) >= 1


def test_the_jester_notebook_runs_on_the_real_set(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("DISTCOMPLETE_DATA", str(real_data))
    assert pictures_drawn(NOTEBOOKS[0].with_name("jester.ipynb"), tmp_path) == 3
