%% Runs generated programs, and prints one line for each.
-module(drive).
-export([main/1, program/4, call/2]).

-define(WARM_UP_ROUNDS, 1500).

%% Takes modules and their programs in turn.
-spec main([atom()]) -> ok.
main([Module, Program | Rest]) ->
    Module:Program(),
    main(Rest);
main([]) ->
    ok.

%% The first rows are tame and run until the code is hot; the others then break what it has assumed.
-spec program(atom(), function(), function(), [list(), ...]) -> ok.
program(Name, Function, Loop, [First | _] = Rows) ->
    Cold = [outcome(Function, First), outcome(Loop, [?WARM_UP_ROUNDS | First])],
    Warm = lists:usort([outcome(Function, First) || _ <- lists:seq(1, ?WARM_UP_ROUNDS)]),
    Changed = [{outcome(Function, Row), outcome(Loop, [5 | Row])} || Row <- Rows],
    io:format("~w ~w~n", [Name, in_order({Cold, Warm, Changed, erase(cleaned)})]).

%% From OTP 26, stock prints a map's atom keys in the order in which the atoms were made. The pairs are sorted
%% as text, since 1 and 1.0 compare equal.
in_order(Map) when is_map(Map) ->
    {'#', [Pair || {_, Pair} <- lists:sort([{io_lib:write(Pair), Pair} || Pair <- in_order(maps:to_list(Map))])]};
in_order(Tuple) when is_tuple(Tuple) -> list_to_tuple(in_order(tuple_to_list(Tuple)));
in_order([Head | Tail]) -> [in_order(Head) | in_order(Tail)];
in_order(Other) -> Other.

-spec call(fun((A) -> B), A) -> B.
call(Fun, Argument) -> Fun(Argument).

outcome(Fun, Arguments) ->
    try apply(Fun, Arguments)
    catch Class:Reason:Stack -> {Class, Reason, [frame(Frame) || Frame <- lists:sublist(Stack, 2), element(1, Frame) =/= ?MODULE]}
    end.

frame({Module, Name, Arity, Place}) -> {Module, Name, Arity, proplists:get_value(line, Place)}.
