%% Churns all that a long-lived node churns, and fails if resident memory does not level off.
-module(soak).
-export([main/1]).

main([Argument]) ->
    Seconds = list_to_integer(Argument),
    process_flag(trap_exit, true),
    Versions = list_to_tuple([version(N) || N <- lists:seq(1, 4)]),
    {module, soaked} = code:load_binary(soaked, "soaked", element(1, Versions)),
    persistent_term:put(soak, {0, lists:seq(1, 2000)}),
    {ok, Listener} = gen_tcp:listen(0, [binary, {active, false}, {ip, loopback}, {packet, 4}]),
    Jobs = [{reloads, fun(N) -> reload(element(N rem 4 + 1, Versions)) end},
            {terms, fun replace_term/1},
            {tracings, fun toggle_tracing/1},
            {spawns, fun churn_processes/1},
            {sockets, fun(N) -> churn_socket(Listener, N) end},
            {tables, fun churn_table/1}],
    Counts = counters:new(length(Jobs), []),
    [spawn_link(fun() -> repeat(Job, Counts, Index, 1) end) || {Index, {_, Job}} <- lists:enumerate(Jobs)],
    %% Each period gives its median, so that one reading in the middle of a burst decides nothing.
    [_WarmUp, Level | Later] = [median([sample(Seconds * 1000 div 120) || _ <- lists:seq(1, 20)]) || _ <- lists:seq(1, 6)],
    Done = [{Name, counters:get(Counts, Index)} || {Index, {Name, _}} <- lists:enumerate(Jobs)],
    io:format("figures: resident KiB in each sixth after the first ~w; rounds ~w~n", [[Level | Later], Done]),
    verdict(lists:max(Later) =< Level * 1.1 andalso not lists:keymember(0, 2, Done)).

verdict(true) -> io:put_chars("1 passed, 0 failed\n"), halt(0);
verdict(false) -> io:put_chars("0 passed, 1 failed\n"), halt(1).

median(Numbers) -> lists:nth(length(Numbers) div 2, lists:sort(Numbers)).

sample(Milliseconds) ->
    receive {'EXIT', Pid, Reason} when is_pid(Pid) -> io:format("a job failed: ~p~n", [Reason]), verdict(false)
    after Milliseconds -> ok
    end,
    {ok, File} = file:open("/proc/self/status", [raw, binary]),
    {ok, Status} = file:read(File, 9000),
    ok = file:close(File),
    {match, [Size]} = re:run(Status, "VmRSS:\\s+(\\d+)", [{capture, all_but_first, binary}]),
    binary_to_integer(Size).

repeat(Job, Counts, Index, N) ->
    Job(N),
    counters:add(Counts, Index, 1),
    timer:sleep(20),
    repeat(Job, Counts, Index, N + 1).

version(N) ->
    Lines = ["-module(soaked).", "-export([run/1]).",
             "run(N) -> lists:foldl(fun(X, Sum) -> step(X) + Sum end, 0, lists:seq(1, N)).",
             io_lib:format("step(X) -> element(X rem 2 + 1, {~b, ~b}) - ~b.", [N + 1, N + 1, N])],
    Form = fun(Line) ->
               {ok, Tokens, _} = erl_scan:string(lists:flatten(Line)),
               {ok, Parsed} = erl_parse:parse_form(Tokens),
               Parsed
           end,
    {ok, soaked, Beam} = compile:forms([Form(Line) || Line <- Lines]),
    Beam.

reload(Beam) ->
    code:purge(soaked),
    {module, soaked} = code:load_binary(soaked, "soaked", Beam),
    6000 = soaked:run(6000).

replace_term(N) ->
    {_, Old} = persistent_term:get(soak),
    persistent_term:put(soak, {N, lists:reverse(Old)}),
    2001000 = lists:sum(Old).

toggle_tracing(N) ->
    [erlang:trace_pattern(Functions, N rem 2 =:= 0, [local, call_count]) || Functions <- [{soaked, '_', '_'}, {lists, sum, '_'}]].

churn_processes(N) ->
    Work = fun() -> erlang:send_after(60000, self(), never), exit(element(2, persistent_term:get(soak)) =/= [N]) end,
    [receive {'DOWN', Ref, _, _, Reason} -> true = Reason end || {_, Ref} <- [spawn_monitor(Work) || _ <- lists:seq(1, 200)]].

churn_socket(Listener, N) ->
    {ok, Port} = inet:port(Listener),
    {ok, Client} = gen_tcp:connect({127, 0, 0, 1}, Port, [binary, {active, false}, {packet, 4}]),
    {ok, Server} = gen_tcp:accept(Listener),
    Payload = binary:copy(<<N>>, 20000),
    ok = gen_tcp:send(Client, Payload),
    {ok, Payload} = gen_tcp:recv(Server, 0),
    [ok = gen_tcp:close(Socket) || Socket <- [Client, Server]].

churn_table(N) ->
    Table = ets:new(soak, [element(N rem 3 + 1, {set, ordered_set, bag})]),
    ets:insert(Table, [{Key, binary:copy(<<N>>, 100)} || Key <- lists:seq(1, 500)]),
    500 = ets:info(Table, size),
    ets:delete(Table).
