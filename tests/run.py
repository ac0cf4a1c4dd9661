"""Runs the suites under tests/, or those whose path has one of the words. A file's name says what it is:

    *_test.cpp    Catch2 cases, all in one program
    *_tests.erl   an EUnit module, run on Purlin in each execution mode, or in those of a `%% modes:` line
    *_test.py     a unittest module
    *.suite       any program, whose last line is `N passed, N failed`

A suite runs on OTP 25 and 28, or on the releases of a comment line such as `# otp: 25 27 28 29`.
With PURLIN_JIT set, EUnit modules run in that mode alone.

Suites find the command in $PURLIN, the build in $PURLIN_BUILD, and their release's `erl` first in PATH. Of one that
passes, only the lines that start with `figures:` or `note:` are shown.
"""
import argparse
import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).resolve().parent / "support"))
import releases  # noqa: E402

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
DEFAULT_RELEASES = "25 28"
RUN_UNITTEST = "import sys, unittest; unittest.main(sys.argv.pop(), verbosity=2)"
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


class Result(NamedTuple):
    passed: int
    failed: int
    skipped: set[str]


class Runner:
    """Runs commands, from any thread, each in an empty folder, and leaves no process of their groups behind."""

    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.is_stopping = threading.Event()

    def execute(self, command: list[str | Path], variables: dict[str, str]) -> tuple[int, str]:
        # Suites that run side by side may use the same node names.
        with socket.create_server(("127.0.0.1", 0)) as probe:
            variables = variables | {"ERL_EPMD_PORT": str(probe.getsockname()[1])}
        deadline = time.monotonic() + TIMEOUT
        with tempfile.TemporaryFile("w+", errors="replace") as log, subprocess.Popen(
                command, cwd=tempfile.mkdtemp(dir=self.scratch), env=variables,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True) as process:
            while process.poll() is None and time.monotonic() < deadline and not self.is_stopping.wait(0.02):
                pass
            note = f"\nit did not end within {TIMEOUT} s" if process.poll() is None else ""
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            log.seek(0)
            return process.wait(), log.read() + note


@dataclass
class Suite:
    name: str
    release: int
    command: list[str | Path]
    count: Callable[[str], Counts]
    variables: dict[str, str] = field(default_factory=dict)
    prepare: Callable[[], object] = lambda: None

    def run(self, runner: Runner) -> Result:
        began = time.monotonic()
        self.prepare()
        status, output = runner.execute(self.command, releases.choose(self.release, os.environ) | self.variables)
        passed, failed = self.count(output)
        if status != 0 or (passed == 0 and "OK (skipped=" not in output):
            failed = max(failed, 1)
        shown = output[-20000:] + "\n" if failed else "".join(re.findall(r"(?m)^(?:figures|note): .*\n", output))
        label = f"{self.name} on {self.release}"
        verdict = f"FAIL {label}: {failed} of" if failed else f"ok   {label}:"
        if not runner.is_stopping.is_set():
            print(f"{shown}{verdict} {passed + failed} in {time.monotonic() - began:.1f} s\n", end="", flush=True)
        skipped = re.findall(r"(?m)^\w+ \((\S+)\)(?:\n.*)?? \.\.\. skipped (.*)", output)
        return Result(passed, failed, {f"{test}: {why}" for test, why in skipped})


def declared(source: Path, key: str, default: str) -> list[str]:
    """The words of a file's comment line `KEY: ...`."""
    line = re.search(rf"(?m)^(?:%%|#|//) {key}: (.*)", source.read_text("utf-8"))
    return (line[1] if line else default).split()


def eunit_suites(source: Path, name: str, release: int, scratch: Path) -> Iterator[Suite]:
    beams, compiling = tempfile.mkdtemp(dir=scratch), threading.Lock()
    helpers = [path for folder in {source.parent, TESTS / "support"} for path in folder.glob("*.erl")
               if not path.stem.endswith("_tests")]

    def compile_once() -> None:
        with compiling:
            if not os.listdir(beams):
                subprocess.run(["erlc", "-Werror", "+debug_info", "+nowarn_deprecated_catch", "-o", beams, source,
                                *helpers], env=releases.choose(release, os.environ), check=False)

    run = RUN_EUNIT.replace("MODULE", source.stem)
    asked = [mode for mode, variables in MODES.items() if variables == {"PURLIN_JIT": os.environ.get("PURLIN_JIT")}]
    for mode in asked or declared(source, "modes", DEFAULT_MODES):
        command: list[str | Path] = [os.environ["PURLIN"], "erl", "-noshell", "-pa", beams, "-eval", run]
        yield Suite(f"{name} ({mode})", release, command, count_eunit, MODES[mode], compile_once)


def find_suites(build: Path, words: list[str], only: int | None, scratch: Path) -> Iterator[Suite]:
    chosen = {str(path.relative_to(TESTS)): path for path in sorted(TESTS.rglob("*"))}
    tags: dict[int, list[str]] = {}
    for name, path in chosen.items():
        if not name.endswith(("_test.cpp", "_tests.erl", "_test.py", ".suite")):
            continue
        if words and not any(word in name for word in words):
            continue
        for release in [only] if only else map(int, declared(path, "otp", DEFAULT_RELEASES)):
            if name.endswith("_test.cpp"):
                tags.setdefault(release, []).append(f"[#{path.stem}]")
            elif name.endswith("_test.py"):
                yield Suite(name, release, [sys.executable, "-c", RUN_UNITTEST, path.stem], count_unittest,
                            {"PYTHONPATH": f"{path.parent}:{TESTS / 'support'}"})
            elif name.endswith(".suite"):
                yield Suite(name, release, [path], count_summary)
            elif not (path.parent / "run").exists():
                yield from eunit_suites(path, name, release, scratch)
    for release, wanted in sorted(tags.items()):
        yield Suite("*_test.cpp", release, [build / "bin/purlin_tests", "-#", ",".join(wanted)], count_catch)


def run_all(suites: list[Suite], jobs: int, scratch: Path) -> list[Result]:
    runner, pool = Runner(scratch), ThreadPoolExecutor(jobs)
    try:
        return list(pool.map(lambda suite: suite.run(runner), suites))
    finally:
        runner.is_stopping.set()
        pool.shutdown(cancel_futures=True)


def never_run(suites: list[Suite], results: list[Result]) -> list[str]:
    """The tests that skipped themselves on every release, and not just on one that lacks a feature."""
    skipped: dict[str, set[str]] = {}
    for suite, result in zip(suites, results):
        skipped[suite.name] = skipped.get(suite.name, result.skipped) & result.skipped
    return sorted(test for tests in skipped.values() for test in tests)


def install_releases(wanted: list[int]) -> dict[int, str]:
    """Those that cannot be had, with the reason."""
    missing = {}
    for release in wanted:
        try:
            releases.install(release)
        except releases.Unavailable as why:
            missing[release] = str(why)
    return missing


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("tools/test", description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--otp", type=int, choices=releases.ALL, help="run the suites on this release alone")
    # A sanitizer slows a node so much that a neighbour could make it miss its ticks.
    parser.add_argument("--jobs", type=int, choices=range(1, 9), metavar="N", help="suites to run at once",
                        default=1 if os.environ.get("PURLIN_SANITIZE") else min(2, len(os.sched_getaffinity(0))))
    parser.add_argument("--no-skips", action="store_true", help="count what is skipped as failed")
    parser.add_argument("build", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("words", nargs="*", metavar="WORD")
    return parser.parse_intermixed_args()


def main() -> int:
    args = parse_arguments()
    build = args.build.resolve()
    missing = install_releases([args.otp] if args.otp else releases.ALL)
    if args.otp in missing:
        sys.exit(f"purlin: cannot test on OTP {args.otp}: {missing[args.otp]}")
    # The suites get a home and a cache folder of their own, but still need these two.
    os.environ["CCACHE_DIR"] = subprocess.getoutput("ccache --get-config cache_dir 2>/dev/null")
    os.environ["PURLIN_TEST_RELEASES"] = str(releases.home())
    with tempfile.TemporaryDirectory(prefix="purlin-tests-") as scratch:
        os.environ.update(PURLIN=str(build / "bin/purlin"), PURLIN_BUILD=str(build), LANG="C.UTF-8",
                          LC_ALL="C.UTF-8", XDG_CACHE_HOME=f"{scratch}/cache", PYTHONDONTWRITEBYTECODE="1",
                          TSAN_OPTIONS="halt_on_error=1", ASAN_OPTIONS="quarantine_size_mb=32", PURLIN_CHECKS="1")
        found = list(find_suites(build, args.words, args.otp, Path(scratch)))
        if not found:
            sys.exit(f"purlin: no test's path has any of: {' '.join(args.words)}")
        suites = [suite for suite in found if suite.release not in missing]
        results = run_all(suites, args.jobs, Path(scratch))
    skips = never_run(suites, results) + [f"OTP {release}: {why}" for release, why in missing.items()
                                          if any(suite.release == release for suite in found)]
    for skip in skips:
        print(f"{'FAIL, as it was skipped:' if args.no_skips else 'skipped'} {skip}")
    failed = sum(result.failed for result in results) + (len(skips) if args.no_skips else 0)
    print(f"{sum(result.passed for result in results)} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the suites are ended too
    sys.exit(main())
