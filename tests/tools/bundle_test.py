"""`purlin bundle` of programs. release_test.py bundles releases."""
import os
import re
import shutil
import subprocess
import unittest

from command import CommandTest

HELLO = '-module(hello).\n-export([main/1]).\nmain(Words) -> io:format("hello ~ts~n", [lists:join(",", Words)]).\n'
SERVICE = """-module(service).
-export([main/1]).
main(["digest"]) -> io:format("~w", [binary:first(crypto:hash(sha256, "abc"))]);
main(["files"]) ->
    {ok, _} = application:ensure_all_started(shop),
    Stock = filename:join(code:priv_dir(shop), "stock.txt"),
    {ok, [Item]} = file:consult(Stock),
    Port = open_port({spawn_executable, filename:join(code:priv_dir(shop), "till")}, []),
    io:format("~w ~w ~s", [Item, file:write_file(Stock, ""), receive {Port, {data, Text}} -> Text end]);
main([Figure]) -> io:write(until(list_to_atom(Figure), 600)).

until(_, 0) -> false;
until(Figure, Tries) ->
    75025 = neighbour:fib(25),
    maps:get(Figure, erlang:system_info(purlin_jit)) > 0 andalso (Figure =/= compiled orelse is_settled())
        orelse begin timer:sleep(50), until(Figure, Tries - 1) end.

is_settled() -> maps:get(queued, erlang:system_info(purlin_jit)) =:= 0.
"""
NEIGHBOUR = "-module(neighbour).\n-export([fib/1]).\nfib(N) when N < 2 -> N;\nfib(N) -> fib(N - 1) + fib(N - 2).\n"


@unittest.skipIf(os.environ.get("PURLIN_SANITIZE"), "such a build is not for shipping")
class BundleTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.variables |= {"XDG_CACHE_HOME": str(self.folder / "cache"), "PURLIN_JIT": "on"}
        self.variables.pop("PURLIN_JIT_STRESS", None)

    def bundle(self, *arguments: str, status: int = 0) -> str:
        (self.folder / "root").mkdir(exist_ok=True)
        return self.purlin("bundle", *arguments, "--output", "root/one", status=status).stderr

    def in_bare_root(self, *arguments: str) -> str:
        """Runs the bundle beside the C and C++ runtimes and nothing else, not even /proc."""
        enter = ["unshare", "--map-root-user", f"--root={self.folder / 'root'}"]
        if subprocess.run([*enter[:2], "true"], capture_output=True).returncode:
            if os.geteuid() != 0:
                self.skipTest("changing the root needs user namespaces, or to be root")
            enter.remove("--map-root-user")
        runtime = self.execute("g++", "-print-file-name=libstdc++.so.6").stdout.strip()
        libraries = re.findall(r"/\S+", self.execute("ldd", runtime).stdout)
        system = os.path.dirname(next(path for path in libraries if "/libc.so" in path))
        for path in libraries + [f"{system}/{name}" for name in ("libstdc++.so.6", "libdl.so.2", "libpthread.so.0")]:
            (self.folder / f"root{path}").parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, self.folder / f"root{path}")
        return self.execute(*enter, "/one", *arguments).stdout

    def test_hello_is_small_writes_nothing_has_its_notices_and_needs_no_erlang(self) -> None:
        self.assertEqual(self.bundle(self.write("hello.erl", HELLO)), "")
        whole = (self.folder / "root/one").read_bytes()
        self.assertLess(len(whole), 15_000_000)

        shutil.rmtree(self.folder / "cache")
        before = sorted(self.folder.rglob("*"))
        result = self.execute("root/one", "wörld", "-noshell", "+S", "")
        self.assertEqual((result.stdout, result.stderr), ("hello wörld,-noshell,+S,\n", ""))
        self.assertEqual(sorted(self.folder.rglob("*")), before)

        notices = self.execute("root/one", "--purlin-notices").stdout
        for name in ("Apache License", "Ericsson", "Boost Software License", "GNU LESSER", "mimalloc", "PCRE"):
            self.assertIn(name, notices)

        for size in (20_000, len(whole) // 2, len(whole) - 1):
            (self.folder / self.write("cut", whole[:size])).chmod(0o755)
            self.assertIn("truncated", self.execute("./cut", status=1).stderr)
        self.assertEqual(self.in_bare_root("there"), "hello there\n")

    def test_it_holds_neighbours_applications_nifs_and_cached_code(self) -> None:
        self.purlin("erlc", self.write("service.erl", SERVICE), self.write("neighbour.erl", NEIGHBOUR))
        self.assertIn("the application shop is missing, and service needs it", self.bundle("service.beam", status=1))
        self.write("shop/ebin/shop.app", '{application, shop, [{vsn, "1"}]}.')
        self.write("shop/priv/stock.txt", "apples.")
        self.write("shop/LICENSE", "The shop's own terms")
        (self.folder / self.write("shop/priv/till", "#!/bin/sh\nprintf paid")).chmod(0o755)
        self.assertEqual(self.purlin("run", "service.beam", "compiled").stdout, "true")
        self.bundle("service.beam", "--path", "shop/ebin")
        for gone in ("shop", "cache"):
            shutil.rmtree(self.folder / gone)
        (self.folder / "neighbour.beam").unlink()

        self.assertEqual(self.execute("root/one", "files").stdout, "apples {error,erofs} paid")
        result = self.execute("root/one", "from_cache")
        self.assertEqual((result.stdout, result.stderr), ("true", ""))
        self.assertRegex(self.execute("root/one", "--purlin-notices").stdout, "(?s)libcrypto.*OpenSSL")
        self.assertIn("The shop's own terms", self.execute("root/one", "--purlin-notices").stdout)
        self.assertEqual(self.execute("root/one", "digest").stdout, "186")
        self.assertIn("service calls neighbour:fib/1", self.bundle("service.beam", status=1))
        self.assertEqual(self.in_bare_root("digest"), "186")

    def test_an_escript_keeps_its_flags_and_status_and_misses_no_compiler(self) -> None:
        self.bundle(self.write("tool", "#!/usr/bin/env escript\n%%! +P 2048\n"
                                       "main(_) -> io:write(erlang:system_info(process_limit)), halt(3).\n"))
        self.variables["PURLIN_JIT"] = "eager"
        result = self.execute("root/one", status=3)
        self.assertEqual((result.stdout, result.stderr), ("2048", ""))

    def test_what_is_no_program_is_explained(self) -> None:
        self.assertIn("not a release", self.bundle(".", status=1))
        self.assertIn("no such file", self.bundle("absent.erl", status=1))
        self.assertIn("--output", self.purlin("bundle", "hello.erl", status=2).stderr)
        self.assertEqual(list((self.folder / "root").iterdir()), [])
