%% Each exported function passes one limit. The calls through ?MODULE keep the compiler from knowing how.
-module(passing_limits).
-compile([export_all, nowarn_export_all]).

main([Case]) ->
    logger:set_primary_config(level, none),
    {_, Monitor} = spawn_monitor(fun() -> exit(try ?MODULE:(list_to_atom(Case))() catch error:Why -> Why end) end),
    receive {'DOWN', Monitor, _, _, Outcome} -> io:format("~p, and the node is ~s", [Outcome, os:cmd("echo alive")]) end.

id(Term) -> Term.

for_ever(Step, State) -> ?MODULE:for_ever(Step, Step(State)).

nothing() -> ok.

atoms() -> for_ever(fun(N) -> ?MODULE:id(list_to_atom(integer_to_list(N))), N + 1 end, 0).

long_atom() -> list_to_atom(?MODULE:id(lists:duplicate(256, $a))).

processes() ->
    try for_ever(fun(_) -> spawn_link(timer, sleep, [infinity]) end, none)
    after
        {links, Links} = process_info(self(), links),
        [begin unlink(Pid), exit(Pid, kill), is_process_alive(Pid) end || Pid <- Links]
    end.

tuple() -> erlang:make_tuple(?MODULE:id(1 bsl 24), a).

integer() -> for_ever(fun(N) -> N * N end, 3).

persistent_terms() ->
    Large = erlang:make_tuple(100000, a),
    try for_ever(fun(N) -> persistent_term:put(N, Large), N + 1 end, 0)
    after persistent_term:erase(0), persistent_term:erase(1), timer:sleep(100)
    end.

binary() -> for_ever(fun(Bytes) -> <<Bytes/binary, Bytes/binary>> end, <<1>>).

%% Dividing takes temporary memory of several times the dividend's size.
arithmetic() ->
    Large = (1 bsl ?MODULE:id(4000000)) - 12345,
    Divisor = Large bsr 2000000,
    Divide = fun() -> ?MODULE:id(Large div ?MODULE:id(Divisor)) end,
    Quotient = Divide(),
    try hoard(1 bsl 26, [], Divide)
    after garbage_collect(), Quotient = Divide()
    end.

hoard(Bytes, Held, Then) when Bytes < 1 bsl 18 -> {Then(), ?MODULE:id(Held)};
hoard(Bytes, Held, Then) ->
    try <<0:(Bytes * 8)>> of Block -> hoard(Bytes, [Block | Held], Then)
    catch error:system_limit -> hoard(Bytes div 2, Held, Then)
    end.

table() ->
    {Table, Large} = {ets:new(t, []), erlang:make_tuple(1000000, a)},
    for_ever(fun(N) -> ets:insert(Table, {N, Large}), N + 1 end, 0).

shared_parts() -> self() ! lists:foldl(fun(_, Part) -> {Part, [Part]} end, a, lists:seq(1, 60)).

heap() -> for_ever(fun(List) -> [1 | List] end, []).

stack() -> [?MODULE:stack()].

nesting() ->
    Deep = lists:foldl(fun(_, Inner) -> {Inner} end, a, lists:seq(1, 1000000)),
    self() ! binary_to_term(term_to_binary(Deep)),
    receive Deep -> is_integer(erlang:phash2(Deep)) andalso ok end.
