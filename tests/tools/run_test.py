"""`purlin run`, with files as people save them."""
import gzip

from command import CommandTest

HELLO = '-module(hello).\n-export([main/1]).\nmain(Names) -> io:format("hé ~ts~n", [lists:join("|", Names)]).\n'


def program(body: str) -> str:
    return f"-module(p).\n-export([main/1]).\nmain(_) ->\n    {body}.\n"


class RunTest(CommandTest):
    def compile_hello(self) -> bytes:
        self.execute("erlc", self.write("hello.erl", HELLO))
        return (self.folder / "hello.beam").read_bytes()

    def test_arguments_reach_main_untouched(self) -> None:
        self.compile_hello()
        words = ["a b", "", "-noshell", "--path", "+S", "-extra", "--", "[x,y]", "två"]
        self.assertEqual(self.purlin("run", "hello.beam", *words).stdout, f"hé {'|'.join(words)}\n")

    def test_a_source_runs_however_it_was_saved(self) -> None:
        for name, content in {
            "plain/hello.erl": HELLO.encode(),
            "crlf/hello.erl": HELLO.replace("\n", "\r\n").encode(),
            "mark/hello.erl": HELLO.encode("utf-8-sig"),
            "utf16/hello.erl": HELLO.encode("utf-16"),
            "latin/hello.erl": ("%% coding: latin-1\n" + HELLO).encode("latin-1"),
            "mes données/hello (1).erl": HELLO.encode(),
        }.items():
            with self.subTest(name):
                self.assertEqual(self.purlin("run", self.write(name, content), "x").stdout, "hé x\n")

    def test_text_is_utf8_where_there_is_no_locale(self) -> None:
        self.write("été/hello.beam", self.compile_hello())
        self.variables["LC_ALL"] = "C"
        self.assertEqual(self.purlin("run", "été/hello.beam", "λ").stdout, "hé λ\n")

    def test_latin1_without_a_comment_is_refused_with_the_remedy(self) -> None:
        result = self.purlin("run", self.write("hello.erl", HELLO.encode("latin-1")), status=1)
        self.assertRegex(result.stderr, r"^hello\.erl:\d.*coding: latin-1")

    def test_lines_that_end_in_cr_alone_are_named_as_the_cause(self) -> None:
        self.write("m.erl", "%% A comment.\r-module(m).\r-export([main/1]).\rmain(_) -> ok.\r")
        self.assertIn("end in CR alone", self.purlin("run", "m.erl", status=1).stderr)

    def test_a_compressed_beam_runs(self) -> None:
        self.write("packed.beam", gzip.compress(self.compile_hello()))
        self.assertEqual(self.purlin("run", "packed.beam").stdout, "hé \n")

    def test_a_damaged_beam_is_refused_by_name(self) -> None:
        self.write("cut.beam", self.compile_hello()[:100])
        self.assertRegex(self.purlin("run", "cut.beam", status=1).stderr, r"^purlin: cut\.beam: .+\n$")

    def test_a_compile_error_gives_file_line_and_cause_alone(self) -> None:
        result = self.purlin("run", self.write("p.erl", program("X")), status=1)
        self.assertEqual(result.stderr, "p.erl:4:5: variable 'X' is unbound\n")

    def test_a_crash_is_explained_and_exits_1(self) -> None:
        result = self.purlin("run", self.write("p.erl", program("{ok, _} = file:read_file(none)")), status=1)
        self.assertIn("no match of right hand side value {error,enoent}", result.stderr)
        self.assertRegex(result.stderr, r"p\.erl(, line |:)4")
        self.assertNotIn("purlin_run", result.stderr)

    def test_an_exit_signal_from_a_link_exits_1(self) -> None:
        self.write("p.erl", program("spawn_link(fun() -> exit(lost) end), receive after infinity -> ok end"))
        self.assertIn("lost", self.purlin("run", "p.erl", status=1).stderr)

    def test_a_program_reads_stdin_and_chooses_its_status(self) -> None:
        self.write("p.erl", program('halt(length(io:get_line("")))'))
        self.purlin("run", "p.erl", stdin="abc\n", status=4)

    def test_a_missing_file_folder_or_main_is_named(self) -> None:
        self.assertEqual(self.purlin("run", "no.erl", status=1).stderr, "purlin: no.erl: No such file or directory\n")
        self.assertIn("--path nowhere", self.purlin("run", "--path", "nowhere", "no.erl", status=2).stderr)
        self.assertIn("main/1", self.purlin("run", self.write("e.erl", "-module(e).\n"), status=1).stderr)

    def test_path_adds_a_library(self) -> None:
        self.write("-lib/hello.beam", self.compile_hello())
        self.write("app/p.erl", program('hello:main(["lib"])'))
        (self.folder / "hello.beam").unlink()
        self.assertEqual(self.purlin("run", "--path=-lib", "app/p.erl").stdout, "hé lib\n")

    def test_an_escript_runs_with_its_flags(self) -> None:
        self.write("tool", "#!/usr/bin/env escript\n%%! +S 3\n"
                           'main([A]) -> io:format("~s ~p~n", [A, erlang:system_info(schedulers)]).\n')
        self.assertEqual(self.purlin("run", "tool", "x").stdout, "x 3\n")
        self.assertIn("no function clause", self.purlin("run", "tool", status=1).stderr)
        self.write("bad", "#!/usr/bin/env escript\nmain(_) -> {?MODULE, X}.\n")
        self.assertEqual(self.purlin("run", "bad", status=1).stderr, "bad:2:22: variable 'X' is unbound\n")

    def test_an_archived_escript_runs(self) -> None:
        self.compile_hello()
        self.execute("erl", "-noshell", "-eval", """
            {ok, B} = file:read_file("hello.beam"), file:delete("hello.beam"),
            escript:create("tool", [shebang, {emu_args, "-escript main hello"}, {archive, [{"hello.beam", B}], []}]),
            halt().""")
        self.assertEqual(self.purlin("run", "tool", "zip").stdout, self.execute("escript", "tool", "zip").stdout)
