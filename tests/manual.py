"""The examples on the manual's pages, and a way to run a page as its reader would."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def follow(page, folder, environment):
    """Runs the `sh` and `python` blocks in order, saves `toml` ones, and gives all they print."""
    pattern = r"(?:Save this as `(\S+)`:\n\n)?^```(sh|python|toml)\n(.*?)^```"
    printed = ""
    for name, language, text in re.findall(pattern, page.read_text("utf-8"), re.S | re.M):
        if language == "toml":
            (folder / name).write_text(text, "utf-8")
            continue
        program = ["sh", "-ec"] if language == "sh" else [sys.executable, "-c"]
        ended = subprocess.run(
            [*program, text], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert ended.returncode == 0, text + ended.stderr
        printed += ended.stdout
    return printed
