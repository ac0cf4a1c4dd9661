%% `purlin status`: asks every node for its figures, and prints them together.
-module(purlin_status).

-export([main/1, collect/0, own_figures/0]).

%% The values of a row are integers and UTF-8 binaries.
-type row() :: #{atom() => integer() | binary() | row()}.
-type status() :: #{nodes | channels | jobs | processes | failures := [row()]}.

-define(SAMPLE_MS, 200).
-define(REFRESH_MS, 1000).
-define(PATIENCE_MS, 3000).
-define(SHOWN, 5).

-spec main([json | table | once | repeat | redraw]) -> no_return().
main([Format, Rhythm]) ->
    ok = io:setopts([{encoding, unicode}]),
    Status = collect(),
    Text = case Format of
               json -> [purlin_status_format:json(Status), $\n];
               table -> purlin_status_format:tables(Status)
           end,
    Clear = ["\e[H\e[2J" || Format =:= table, Rhythm =:= redraw],
    try io:put_chars([Clear, Text]) catch error:_ReaderHasGone -> halt(0) end,
    Rhythm =:= once andalso halt(0),
    timer:sleep(?REFRESH_MS - ?SAMPLE_MS),
    main([Format, Rhythm]).

-spec collect() -> status().
collect() ->
    Nodes = lists:sort(nodes()),
    Answers = lists:zipwith(fun interpret/2, Nodes, erpc:multicall(Nodes, ?MODULE, own_figures, [], ?PATIENCE_MS)),
    All = fun(Section) -> [Row#{node => text(Node)} || {Node, Answer} <- lists:zip(Nodes, Answers),
                                                       Row <- maps:get(Section, Answer, [])]
          end,
    #{nodes => All(nodes), channels => All(channels), jobs => All(jobs),
      processes => top(reductions_per_s, All(processes)), failures => top(time, All(failures))}.

interpret(_Node, {ok, Figures}) -> Figures;
interpret(Node, {error, {exception, undef, _}}) -> #{nodes => [stock_figures(Node)]};
interpret(_Node, _Failed) -> #{nodes => [#{state => <<"silent">>}]}.

%% What a node of another VM can tell.
stock_figures(Node) ->
    try vitals(fun(Function, Arguments) -> erpc:call(Node, erlang, Function, Arguments, ?PATIENCE_MS) end) of
        Vitals -> Vitals#{vm => <<"beam">>}
    catch
        error:_ -> #{state => <<"silent">>}
    end.

vitals(Erlang) ->
    #{state => <<"up">>,
      uptime_s => element(1, Erlang(statistics, [wall_clock])) div 1000,
      processes => Erlang(system_info, [process_count]),
      run_queue => Erlang(statistics, [run_queue]),
      memory_bytes => Erlang(memory, [total])}.

%%% On each node

-spec own_figures() -> status().
own_figures() ->
    Busiest = busiest(),
    Vitals = vitals(fun(Function, Arguments) -> apply(erlang, Function, Arguments) end),
    Own = Vitals#{vm => <<"purlin">>,
                  role => purlin_cluster_settings:get(role, unmanaged),
                  send_queue_bytes => lists:sum([maps:get(queued_bytes, purlin_endpoint:traffic(Node))
                                                 || Node <- nodes(connected)]),
                  jit => erlang:system_info(purlin_jit)},
    Failures = [(maps:with([time, kind, restarts], Failure))#{path => iolist_to_binary([[$/, Step] || Step <- Path]),
                                                              reason => brief(Reason)}
                || #{node := Node, path := Path, reason := Reason} = Failure <- purlin_failure_hub:latest(),
                   Node =:= node()],
    FailedJobs = [#{kind => job, path => <<"/job/", Name/binary, $/, Id/binary>>, time => Ended div 1000,
                    restarts => maps:get(restarts, Job, 0),
                    reason => <<Reason/binary, " (status ", (integer_to_binary(Status))/binary, ")">>}
                  || #{id := Id, name := Name, state := State, status := Status, reason := Reason, ended := Ended} = Job
                         <- purlin_job_history:list(), State =:= failed orelse State =:= lost],
    maps:map(fun(_, Rows) -> [plain(Row) || Row <- Rows] end,
             #{nodes => [Own], channels => purlin_channel:list(), jobs => purlin_job:list(), processes => Busiest,
               failures => top(time, FailedJobs ++ Failures)}).

busiest() ->
    Before = [{Pid, Count} || Pid <- processes() -- [self()], {_, Count} <- [process_info(Pid, reductions)]],
    timer:sleep(?SAMPLE_MS),
    Work = [{Count - Earlier, Queue, Pid}
            || {Pid, Earlier} <- Before,
               [{_, Count}, {_, Queue}] <- [process_info(Pid, [reductions, message_queue_len])],
               Count > Earlier orelse Queue > 0],
    [#{pid => pid_text(Pid), name => name_of(Pid), reductions_per_s => Done * 1000 div ?SAMPLE_MS, queue => Queue}
     || {Done, Queue, Pid} <- lists:sublist(lists:reverse(lists:sort(Work)), ?SHOWN)].

name_of(Pid) ->
    case process_info(Pid, [registered_name, current_function]) of
        [{_, []}, {_, {Module, Function, Arity}}] ->
            unicode:characters_to_binary(io_lib:format("~ts:~ts/~b", [Module, Function, Arity]));
        [{_, Name}, _] when is_atom(Name) -> Name;
        _ -> <<>>
    end.

pid_text(Pid) -> list_to_binary(pid_to_list(Pid)).

top(Key, Rows) ->
    lists:sublist(lists:sort(fun(One, Other) -> map_get(Key, One) >= map_get(Key, Other) end, Rows), ?SHOWN).

plain(Row) when is_map(Row) -> maps:map(fun(_, Value) -> plain(Value) end, Row);
plain(Number) when is_integer(Number) -> Number;
plain(Other) -> text(Other).

text(Atom) when is_atom(Atom) -> atom_to_binary(Atom);
text(Term) ->
    case is_binary(Term) andalso unicode:characters_to_binary(Term) of
        Valid when is_binary(Valid) -> Valid;
        _ -> brief(Term)
    end.

brief(Term) -> unicode:characters_to_binary(io_lib:format("~0tp", [Term], [{chars_limit, 120}])).
