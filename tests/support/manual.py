"""The examples of the README and of docs/."""
import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]


class Example(NamedTuple):
    page: str
    language: str
    text: str


def examples(language: str | None = None) -> list[Example]:
    return [Example(page.name, found, text) for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
            for found, text in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text("utf-8"))
            if language in (None, found)]


def tour_pattern() -> str:
    """What the README says that its first command prints."""
    shown = next(example.text for example in examples("") if example.page == "README.md")
    return "(?s)^" + re.sub(r"process\\ \d+", r"process \\d+", re.escape(shown)).replace(re.escape("...\n"), ".*") + "$"
