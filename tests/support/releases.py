"""The releases of Erlang/OTP that the tests run on: Debian's own, and later ones from conda-forge."""
import fcntl
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

DEBIAN = 25
PACKAGES = {26: ["erlang=26"], 27: ["erlang=27"], 28: ["erlang=28", "elixir=1.19", "gleam"], 29: ["erlang=29"]}
ALL = [DEBIAN, *PACKAGES]


class Unavailable(Exception):
    """Says why a release cannot be had."""


def home() -> Path:
    """Checkouts share it. It is apart from the code cache, which users may empty at any time."""
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("PURLIN_TEST_RELEASES") or Path(cache, "purlin-otp"))


def folder(release: int) -> Path | None:
    """Where the release's `erl` is, if it is installed."""
    if release == DEBIAN:
        return Path("/usr/bin")
    prefix = home() / str(release)
    record = prefix / "installed"
    return prefix / "bin" if record.exists() and record.read_text().split() == PACKAGES[release] else None


def install(release: int) -> None:
    if folder(release):
        return
    if not shutil.which("micromamba"):
        raise Unavailable("micromamba, which installs it, is not on PATH")
    prefix = home() / str(release)
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with open(prefix.parent / "lock", "w", encoding="ascii") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if folder(release):
            return
        print(f"purlin: installing {' '.join(PACKAGES[release])} in {prefix}", file=sys.stderr, flush=True)
        shutil.rmtree(prefix, ignore_errors=True)  # what an interrupted run left
        command = ["micromamba", "create", "--yes", "--quiet", "-p", str(prefix), "-c", "conda-forge"]
        if subprocess.run([*command, *PACKAGES[release]], stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode:
            raise Unavailable("micromamba could not install it")
        (prefix / "installed").write_text(" ".join(PACKAGES[release]))


def choose(release: int, variables: Mapping[str, str]) -> dict[str, str]:
    """The environment in which `erl` is the release's, and so Purlin runs on it too."""
    wanted = folder(release)
    assert wanted, f"OTP {release} is not installed"
    is_first = shutil.which("erl", path=variables["PATH"]) == str(wanted / "erl")
    kept = {name: value for name, value in variables.items() if name != "PURLIN_OTP_ROOT"}
    return kept if is_first else kept | {"PATH": f"{wanted}:{variables['PATH']}"}


def current() -> int:
    """The release of the `erl` on PATH."""
    ask = "io:put_chars(erlang:system_info(otp_release)), halt()."
    return int(subprocess.check_output(["erl", "-noshell", "-eval", ask], stdin=subprocess.DEVNULL))
