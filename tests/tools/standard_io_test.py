"""Standard input and output without a terminal, beside the stock erl of the same release."""
import shlex
import subprocess

from command import PURLIN, TIMEOUT, CommandTest

SHOW_LINES = 'fun L() -> case io:get_line("") of eof -> halt(); X -> io:format("~w ~ts", [X, X]), L() end end().'
COPY_BYTES = "io:setopts([binary]), fun L() -> case file:read(standard_io, 5000) of " \
             "{ok, B} -> file:write(standard_io, B), L(); eof -> halt() end end()."


class StandardIoTest(CommandTest):
    def through(self, erl: str, script: str, expression: str) -> tuple[bytes, bytes]:
        """Runs `script`, in which NODE stands for a node that evaluates `expression`."""
        node = f"{erl} -noshell -eval {shlex.quote(expression)}"
        result = subprocess.run(["sh", "-c", script.replace("NODE", node)], cwd=self.folder, env=self.variables,
                                stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT, check=True)
        return result.stdout, result.stderr

    def ours(self, script: str, expression: str) -> tuple[bytes, bytes]:
        return self.through(f"{shlex.quote(PURLIN)} erl", script, expression)

    def assert_as_stock(self, script: str, expression: str) -> None:
        self.assertEqual(self.ours(script, expression), self.through("erl", script, expression), script)

    def test_lines_are_read_from_a_pipe_a_file_and_nothing(self) -> None:
        self.write("in", "één\r\n日本\nlast")
        for script in ("cat in | LC_ALL=C.UTF-8 NODE", "LC_ALL=C NODE < in", "NODE <&-"):
            self.assert_as_stock(script, SHOW_LINES)

    def test_text_is_written_in_the_encoding_of_the_locale(self) -> None:
        expression = '[io:format(D, "~ts~n", [[229, 26085]]) || D <- [standard_io, standard_error]], halt().'
        for locale in ("C", "C.UTF-8"):
            self.assert_as_stock(f"LC_ALL={locale} NODE", expression)

    def test_every_byte_passes_unchanged_in_latin_1(self) -> None:
        data = bytes(range(256)) * 600
        self.write("in", data)
        self.assertEqual(self.ours("cat in | LC_ALL=C NODE | cat", COPY_BYTES), (data, b""))

    def test_output_waits_for_a_slow_reader(self) -> None:
        expression = 'io:put_chars(binary:copy(<<"x">>, 1000000)), halt().'
        self.assertEqual(self.ours("NODE | (sleep 0.5; wc -c)", expression), (b"1000000\n", b""))

    def test_a_writer_learns_that_its_reader_has_gone(self) -> None:
        expression = 'logger:remove_handler(default), try fun L() -> io:put_chars("y\\n"), L() end() ' \
                     'catch error:_ -> file:write_file("noticed", "yes"), halt() end.'
        self.assertEqual(self.ours("NODE | head -n 1; cat noticed", expression)[0], b"y\nyes")
