%% Runs generated programs, and prints one line for each.
-module(drive).
-export([main/1, program/4, call/2, scenario/2, same/1, mail/0, swap/1]).

-define(WARM_UP_ROUNDS, 1500).
-define(SCENARIO_ROUNDS, 4).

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

%% Each step runs in a new process, several times, and must give the same each time.
-spec scenario(atom(), [fun((infinity, 1) -> term())]) -> ok.
scenario(Name, Steps) ->
    Run = fun(Step) ->
              {_, Ref} = spawn_monitor(fun() -> exit({gave, Step(infinity, 1)}) end),
              receive {'DOWN', Ref, _, _, Reason} -> in_order(Reason) end
          end,
    io:format("~w ~w~n", [Name, [lists:usort([Run(Step) || _ <- lists:seq(1, ?SCENARIO_ROUNDS)]) || Step <- Steps]]).

%% Hides a value from the compiler.
-spec same(A) -> A.
same(Value) -> Value.

-spec mail() -> [tuple()].
mail() -> receive Message when is_tuple(Message) -> [Message | mail()] after 0 -> [] end.

%% Purges the module `swapped`, and loads this version of it.
-spec swap(pos_integer()) -> ok.
swap(Version) ->
    code:purge(swapped),
    {ok, Beam} = file:read_file("swapped." ++ integer_to_list(Version)),
    {module, swapped} = code:load_binary(swapped, "swapped", Beam),
    ok.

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
