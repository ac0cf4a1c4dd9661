"""Checks that each layer uses only itself and the layers below it, in its includes and in its Erlang calls."""
import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LAYERS = ["vm", "stdlib", "distribution", "channel", "tools"]  # lowest first
INCLUDE = re.compile(r'^\s*#\s*include "(\w+)/')
REMOTE_CALL = re.compile(r"^[^%]*?\b(purlin_\w+):\w+\(")


def violations(root: Path) -> Iterator[str]:
    owners = {path.stem: layer for layer in LAYERS for path in (root / layer).rglob("*.erl")}
    for height, layer in enumerate(LAYERS):
        forbidden = [*LAYERS[height + 1:], "tests"]
        for path in sorted((root / layer).rglob("*")):
            if path.suffix not in (".cpp", ".hpp", ".erl"):
                continue
            for number, line in enumerate(path.read_text("utf-8").splitlines(), 1):
                used = [*INCLUDE.findall(line), *(owners.get(module) for module in REMOTE_CALL.findall(line))]
                yield from (f"{path.relative_to(root)}:{number}: {layer} must not use {other}"
                            for other in used if other in forbidden)


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(sys.argv[1]) if sys.argv[1:] else ROOT)) or 0)
