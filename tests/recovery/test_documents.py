import re
from pathlib import Path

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
