"""Usage: run.py BUILD_FOLDER [WORD...]

Runs the suites under tests/, or those whose path has one of the words. A file's name says what it is:

    *_test.cpp    Catch2 cases, all in one program
    *_tests.erl   an EUnit module, run on Purlin in each execution mode, or in those of a `%% modes:` line
    *_test.py     a unittest module
    *.suite       any program, whose last line is `N passed, N failed`

With PURLIN_JIT set, EUnit modules run in that mode alone.

Suites find the command in $PURLIN and the build in $PURLIN_BUILD. Of one that passes, only the lines that start
with `figures:` are shown.
"""
import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

TESTS = Path(__file__).resolve().parent
TIMEOUT = 1200  # seconds for one suite
MODES = {
    "off": {"PURLIN_JIT": "off"},
    "on": {"PURLIN_JIT": "on"},
    "eager": {"PURLIN_JIT": "eager"},
    "tiers": {"PURLIN_JIT": "stress"},
    "stress": {"PURLIN_JIT": "off", "PURLIN_GC_STRESS": "100"},
}
DEFAULT_MODES = "off eager stress"
# EUnit's own limit of five seconds for a test is too short for a busy machine.
RUN_EUNIT = """
    Named = fun(Suffix) -> [F || {F, 0} <- MODULE:module_info(exports), lists:suffix(Suffix, atom_to_list(F))] end,
    Tests = [{timeout, 120, {MODULE, F}} || F <- Named("_test")] ++ [{generator, MODULE, F} || F <- Named("_test_")],
    halt(case eunit:test(Tests) of ok -> 0; _ -> 1 end)."""

Counts = tuple[int, int]


def number(pattern: str, output: str) -> int:
    """The number that `pattern` captures last, or 0."""
    return int([0, *re.findall(pattern, output, re.MULTILINE)][-1])


def count_summary(output: str) -> Counts:
    return number(r"^(\d+) passed, \d+ failed", output), number(r"^\d+ passed, (\d+) failed", output)


def count_catch(output: str) -> Counts:
    passed = number(r"^All tests passed.* in (\d+) test", output) + number(r"^test cases:.* (\d+) passed", output)
    return passed, number(r"^test cases:.* (\d+) failed", output)


def count_eunit(output: str) -> Counts:
    passed = number(r"(\d+) tests passed\.", output) + number(r"Passed: (\d+)\.", output)
    return passed + output.count("  Test passed."), number(r"Failed: (\d+)\.", output)


def count_unittest(output: str) -> Counts:
    failed = number(r"^FAILED.*failures=(\d+)", output) + number(r"^FAILED.*errors=(\d+)", output)
    return max(number(r"^Ran (\d+) test", output) - number(r"skipped=(\d+)", output) - failed, 0), failed


@dataclass
class Suite:
    name: str
    command: list[str | Path]
    count: Callable[[str], Counts]
    variables: dict[str, str] = field(default_factory=dict)

    def execute(self, scratch: Path) -> tuple[int, str]:
        """Runs in an empty folder, and leaves no process of its group behind."""
        with tempfile.TemporaryFile("w+", errors="replace") as log, subprocess.Popen(
                self.command, cwd=tempfile.mkdtemp(dir=scratch), env=os.environ | self.variables,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True) as process:
            try:
                process.wait(TIMEOUT)
            except subprocess.TimeoutExpired:
                print(f"{self.name} did not end within {TIMEOUT} s")
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            log.seek(0)
            return process.wait(), log.read()

    def run(self, scratch: Path) -> Counts:
        began = time.monotonic()
        status, output = self.execute(scratch)
        passed, failed = self.count(output)
        if status != 0 or (passed == 0 and "OK (skipped=" not in output):
            failed = max(failed, 1)
        if failed:
            print(output[-20000:])
        else:
            print(*re.findall(r"(?m)^figures: .*\n", output), sep="", end="")
        verdict = f"FAIL {self.name}: {failed} of" if failed else f"ok   {self.name}:"
        print(f"{verdict} {passed + failed} in {time.monotonic() - began:.1f} s", flush=True)
        return passed, failed


def eunit_suites(source: Path, name: str, scratch: Path) -> Iterator[Suite]:
    beams = tempfile.mkdtemp(dir=scratch)
    helpers = [path for folder in {source.parent, TESTS / "support"} for path in folder.glob("*.erl")
               if not path.stem.endswith("_tests")]
    subprocess.run(["erlc", "-Werror", "+debug_info", "-o", beams, source, *helpers], check=False)
    run = RUN_EUNIT.replace("MODULE", source.stem)
    modes = re.search(r"^%% modes: (.*)", source.read_text("utf-8"), re.MULTILINE)
    asked = [mode for mode, variables in MODES.items() if variables == {"PURLIN_JIT": os.environ.get("PURLIN_JIT")}]
    for mode in asked or (modes[1] if modes else DEFAULT_MODES).split():
        command: list[str | Path] = [os.environ["PURLIN"], "erl", "-noshell", "-pa", beams, "-eval", run]
        yield Suite(f"{name} ({mode})", command, count_eunit, MODES[mode])


def find_suites(build: Path, words: list[str], scratch: Path) -> Iterator[Suite]:
    chosen = {str(path.relative_to(TESTS)): path for path in sorted(TESTS.rglob("*"))}
    chosen = {name: path for name, path in chosen.items() if not words or any(word in name for word in words)}
    if tags := [f"[#{path.stem}]" for name, path in chosen.items() if name.endswith("_test.cpp")]:
        yield Suite("*_test.cpp", [build / "bin/purlin_tests", "-#", ",".join(tags)], count_catch)
    for name, path in chosen.items():
        if name.endswith("_tests.erl") and not (path.parent / "run").exists():
            yield from eunit_suites(path, name, scratch)
        elif name.endswith("_test.py"):
            runner = "import sys, unittest; unittest.main(sys.argv.pop())"
            yield Suite(name, [sys.executable, "-c", runner, path.stem], count_unittest,
                        {"PYTHONPATH": f"{path.parent}:{TESTS / 'support'}"})
        elif name.endswith(".suite"):
            yield Suite(name, [path], count_summary)


def main(arguments: list[str]) -> int:
    if not arguments:
        sys.exit(__doc__)
    build = Path(arguments[0]).resolve()
    # The suites get a home and a cache folder of their own, but a test that builds Purlin should find its objects.
    os.environ["CCACHE_DIR"] = subprocess.getoutput("ccache --get-config cache_dir 2>/dev/null")
    with tempfile.TemporaryDirectory(prefix="purlin-tests-") as scratch:
        os.environ.update(PURLIN=str(build / "bin/purlin"), PURLIN_BUILD=str(build), LANG="C.UTF-8",
                          LC_ALL="C.UTF-8", XDG_CACHE_HOME=f"{scratch}/cache", PYTHONDONTWRITEBYTECODE="1",
                          TSAN_OPTIONS="halt_on_error=1", ASAN_OPTIONS="quarantine_size_mb=32")
        results = [suite.run(Path(scratch)) for suite in find_suites(build, arguments[1:], Path(scratch))]
    passed, failed = (sum(result[column] for result in results) for column in (0, 1))
    print(f"{passed} passed, {failed} failed")
    return 0 if passed and not failed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
