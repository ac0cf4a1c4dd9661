"""Checks that layers, and the folders within each, depend one way, in their includes and in their Erlang calls;
and that clocks, randomness and LLVM are each reached from one folder only."""
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent

# The layers and their folders, lowest first. Each may use only itself and those before it. A nested folder counts
# as its parent, and "." is the files directly in the layer.
ORDER = {
    "vm": "support world term memory code process external match semantics loader interpreter scheduler "
          "codegen baseline jit tiering .",
    "stdlib": "otp os time packet natives regex zstd ets ports files inet socket terminal drivers nif trace "
              "code process system guardian boot",
    "distribution": "wire transport tls node cluster .",
    "channel": "lines schema store pubsub nats logs jobs .",
    "tools": "cmake embed cli bench",
}
PLACES = [f"{layer}/{folder}" for layer, folders in ORDER.items() for folder in folders.split()]


class Confined(NamedTuple):
    """Something that, of the code in `layers`, only that in `home` may do."""
    what: str
    pattern: str
    home: str
    layers: tuple[str, ...] = ("vm", "stdlib", "distribution", "channel")


CONFINED = [
    Confined("read a clock",
             r"\b(clock_gettime|read_clock|gettimeofday|timespec_get)\b|\b(steady|system|high_resolution)_clock::"
             r"|\bchrono::\w+_clock\b|(?<![\w.>])(time\((nullptr|NULL|0|&\w+)?\)|clock\(\))", "vm/world"),
    Confined("draw randomness", r"\b(getrandom|getentropy|random_device|arc4random\w*)\b", "vm/world"),
    Confined("include LLVM", r"#\s*include\s*[<\"]llvm(-c)?/", "vm/jit/llvm", tuple(ORDER)),
]

INCLUDE = re.compile(r'^\s*#\s*include "([\w-]+/[^"]+)"')
REMOTE_CALL = re.compile(r"\b(purlin_\w+):\w+[(/]")  # also a remote type, or a fun
# A comment or a string.
PROSE = {".erl": re.compile(r'%.*|(?<!\$)"(\\.|[^"\\])*"'),
         ".cpp": re.compile(r'//.*|/\*.*?\*/|(?<!\')"(\\.|[^"\\])*"')}
PROSE |= {".hrl": PROSE[".erl"], ".hpp": PROSE[".cpp"]}


def place_of(path: Path) -> str:
    return f"{path.parts[0]}/{path.parts[1] if len(path.parts) > 2 else '.'}"


def is_above(used: str, user: str) -> bool:
    return used.startswith("tests/") or (used in PLACES and PLACES.index(used) > PLACES.index(user))


def faults_in(code: str, path: Path, modules: dict[str, str]) -> Iterator[str]:
    place = place_of(path)
    if path.suffix in (".erl", ".hrl"):
        used = [modules[name] for name in REMOTE_CALL.findall(code) if name in modules]
    else:
        used = [place_of(Path(header)) for header in INCLUDE.findall(code)]
        yield from (f"only {rule.home} may {rule.what}" for rule in CONFINED
                    if path.parts[0] in rule.layers and not path.is_relative_to(rule.home)
                    and re.search(rule.pattern, code))
    yield from (f"{place} must not use {other}" for other in used if is_above(other, place))


def violations(root: Path) -> Iterator[str]:
    sources = [path.relative_to(root) for layer in ORDER for path in sorted((root / layer).rglob("*"))
               if path.suffix in PROSE]
    modules = {path.stem: place_of(path) for path in sources if path.suffix == ".erl"}
    for path in sources:
        if place_of(path) not in PLACES:
            yield f"{path}: {place_of(path)} is missing from the order in tools/check_layers.py"
            continue
        for number, line in enumerate((root / path).read_text("utf-8").splitlines(), 1):
            code = line if INCLUDE.match(line) else PROSE[path.suffix].sub("", line)
            yield from (f"{path}:{number}: {fault}" for fault in faults_in(code, path, modules))


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(sys.argv[1]) if sys.argv[1:] else ROOT)) or 0)
