"""What makes a start quicker never changes what the program sees."""
from command import PURLIN, CommandTest

EARLY = """
-module(early).
-export([main/1]).
main(_) ->
    Name = "only_" ++ "in_late" ++ os:getenv("NOTHING", ""),
    timer:sleep(list_to_integer(os:getenv("PAUSE", "0"))),
    Before = try list_to_existing_atom(Name) catch error:badarg -> unknown end,
    Value = late:value(),
    io:format("~w ~w ~w~n", [Before, Value, list_to_existing_atom(Name)]).
"""
LATE = "-module(late). -export([value/0]). value() -> {only_in_late, 1}."
ANSWER = "unknown {only_in_late,1} only_in_late\n"
COMPILED = """
-module(source).
-export([main/1]).
-include("value.hrl").
main(_) -> io:format("~w ~w~n", [?VALUE, erlang:module_loaded(compile)]).
"""


class StartUpTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.cache = self.folder / "cache" / "purlin"
        self.variables |= {"XDG_CACHE_HOME": str(self.cache.parent), "ERL_FLAGS": "+S 2", "PURLIN_JIT": "on"}

    def build(self) -> None:
        self.execute("erlc", self.write("early.erl", EARLY), self.write("late.erl", LATE))
        self.assertEqual(self.answer(), ANSWER)

    def answer(self) -> str:
        return self.purlin("run", "early.beam").stdout

    def test_a_second_start_finds_modules_ready(self) -> None:
        command = [PURLIN, "erl", "-noshell", "-eval", "io:write(purlin_code:read_ahead()), halt()."]
        self.assertEqual(self.execute(*command).stdout, "0")
        self.assertTrue(any(int(self.execute(*command).stdout) > 0 for _ in range(50)))

    def test_the_atoms_of_a_module_that_was_read_ahead_exist_only_once_it_is_loaded(self) -> None:
        self.build()
        self.variables["PAUSE"] = "200"
        self.assertEqual(self.answer(), ANSWER)

    def test_a_module_that_has_changed_is_read_again(self) -> None:
        self.build()
        self.execute("erlc", self.write("late.erl", LATE.replace("1}", "2}")))
        self.assertEqual(self.answer(), ANSWER.replace("1}", "2}"))

    def test_a_damaged_list_costs_only_time(self) -> None:
        self.build()
        lists = list(self.cache.glob("start-*"))
        self.assertTrue(lists)
        for file in lists:
            file.write_bytes(file.read_bytes()[::-1])
        self.assertEqual(self.answer(), ANSWER)

    def test_a_source_is_compiled_again_only_when_it_or_its_header_changes(self) -> None:
        self.write("source.erl", COMPILED)
        self.write("value.hrl", "-define(VALUE, 1).")
        self.assertEqual([self.purlin("run", "source.erl").stdout for _ in range(2)], ["1 true\n", "1 false\n"])
        self.write("value.hrl", "-define(VALUE, 2).")
        self.assertEqual(self.purlin("run", "source.erl").stdout, "2 true\n")

    def test_a_source_with_a_transform_of_its_own_is_always_compiled(self) -> None:
        self.execute("erlc", self.write("own.erl", "-module(own). -export([parse_transform/2]). "
                                                   "parse_transform(Forms, _) -> Forms."))
        self.write("source.erl", COMPILED)
        self.write("value.hrl", "-compile([{parse_transform, own}]). -define(VALUE, 1).")
        self.assertEqual([self.purlin("run", "source.erl").stdout for _ in range(2)], ["1 true\n"] * 2)
