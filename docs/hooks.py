"""MkDocs hooks: bring in the pages that live outside docs/, and write the two references.

Every link is written to work in the repository. Here it is turned into its place on the site.
"""

import argparse
import html
import os
import re
from pathlib import Path

from mkdocs.structure.files import File

from distcomplete.cli.arguments import build_parser

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
OUTSIDE = {
    ROOT / "README.md": "index.md",
    ROOT / "CHANGELOG.md": "changelog.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
    ROOT / "data/README.md": "data/index.md",
}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def place(path):
    """On the site. Other files of the repository, such as notebooks, can be downloaded."""
    if path in OUTSIDE:
        return OUTSIDE[path]
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"files/{path.relative_to(ROOT).as_posix()}"


def targets(page):
    return {(page.parent / link).resolve() for link in LINK.findall(page.read_text("utf-8"))}


def on_files(files, config):
    linked = set().union(*map(targets, [*OUTSIDE, *DOCS.glob("*.md")]))
    for path in sorted(linked | OUTSIDE.keys()):
        if path.is_file() and not path.is_relative_to(DOCS):
            files.append(File.generated(config, place(path), abs_src_path=str(path)))


def on_page_markdown(markdown, page, **unused):
    source, here = Path(page.file.abs_src_path), Path(page.file.src_uri).parent

    def moved(link):
        return Path(os.path.relpath(place((source.parent / link[0]).resolve()), here)).as_posix()

    markdown = LINK.sub(moved, markdown)
    generate = {"commands.md": commands, "api.md": api}.get(page.file.src_uri)
    return f"{markdown}\n{generate()}" if generate else markdown


def listed(heading):
    """The names in a section of the page that says what is public, in its order."""
    section = (DOCS / "reference.md").read_text("utf-8").split(f"## {heading}\n")[1]
    cells = re.findall(r"^\| (`.*?) \|", section.split("\n## ")[0], re.M)
    return [name for cell in cells for name in re.findall(r"`([a-zA-Z]\w*)[^`]*`", cell)]


def api():
    parts = []
    for name in listed("Python"):
        parts.append(f"::: distcomplete.{name}")
        if name in ("Model", "Observations"):
            parts[-1] += f"\n    options: {{members: {listed(name)}}}"
    return "\n\n".join(parts)


def commands():
    parts = []
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        usage = parser.format_usage().removeprefix("usage: ")
        parts += [f"## {name}", parser.description, f"```text\n{usage}```"]
        for group in parser._action_groups:
            if rows := [row(each) for each in group._group_actions if each.dest != "help"]:
                parts.append("\n".join([f"| {group.title} | |", "|---|---|", *rows]))
    return "\n\n".join(parts)


def row(action):
    words = argparse.HelpFormatter("")._format_action_invocation(action).split(", ")
    flags = "<br>".join(f'<code style="white-space: nowrap">{word}</code>' for word in words)
    meaning = html.escape((action.help or "").replace("%%", "%"), quote=False)
    return f"| {flags} | {meaning.replace('|', '&#124;')}{' (required)' * is_required(action)} |"


def is_required(action):
    return action.required and bool(action.option_strings)
