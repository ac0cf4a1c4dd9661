%% `purlin launch`: starts a job whose sink is the console, passes it signals and stdin, and turns its end into a
%% summary and a status. Or it leaves the job with its nodes.
-module(purlin_launch_command).

-export([main/1]).

-define(LAST_LINES, 10).
%% After a signal and the ranks' grace, a little for their last lines.
-define(LAST_LINES_MS, 2000).
-define(OWN_KEYS, [on, joined, hosts, ssh, purlin, here, variables, similar_thousandths]).

-spec main(map()) -> 0..255.
main(#{hosts := _} = Request) ->
    catch_signals(),
    Hosts = purlin_launch_hosts:start(Request),
    Labels = purlin_launch_hosts:nodes(Hosts),
    Status = launch([Node || {Node, _} <- Labels], [node()], Request#{node_labels => maps:from_list(Labels)}),
    purlin_launch_hosts:stop(Hosts),
    Status;
main(Request) ->
    catch_signals(),
    launch(nodes_of(on, Request), [node() || not is_map_key(on, Request)], Request).

catch_signals() ->
    lists:foreach(fun purlin_job_os:catch_signal/1,
                  [sigint, sigterm, sighup, sigquit, sigusr1, sigusr2, sigtstp, sigcont]).

nodes_of(Key, Request) -> [purlin_cluster:node_of(binary_to_list(Node)) || Node <- maps:get(Key, Request, [])].

launch(Nodes, LastHomes, Request) ->
    Homes = nodes_of(on, Request) ++ nodes_of(joined, Request) ++ LastHomes,
    Options = options(Request#{nodes => case Nodes of [] -> [node()]; _ -> Nodes end, homes => Homes}),
    _ = map_get(detach, Request) andalso introduce(Homes, Request),
    case purlin_job:start(Options) of
        {ok, Job} when map_get(detach, Request) ->
            leave(Job, Request);
        {ok, Job} ->
            Launcher = self(),
            _ = spawn_link(fun() -> Launcher ! {outcome, purlin_job:outcome(Job)} end),
            _ = is_map_key(stdin, Request) andalso spawn_link(fun() -> relay_input(Job) end),
            await(Job, Options);
        {error, {bad_option, {nodes, _}}} ->
            purlin_request:fail("--on names a node twice");
        {error, {Where, Why}} ->
            purlin_request:fail(io_lib:format("cannot start the job: ~s: ~0p", [Where, Why]))
    end.

options(#{similar_thousandths := Similar, here := Here} = Request) ->
    Own = purlin_job_os:environment(),
    Meeting = [Variable || {Name, _} = Variable <- Own, Name =:= <<"MASTER_ADDR">> orelse Name =:= <<"MASTER_PORT">>],
    Options = (maps:without(?OWN_KEYS, Request))#{
        env => Meeting ++ [list_to_tuple(binary:split(Entry, <<"=">>)) || Entry <- maps:get(variables, Request, [])],
        similar => Similar / 1000
    },
    case Here of
        true ->
            Paths = maps:merge(#{directory => <<>>}, maps:with([directory, log_dir], Options)),
            maps:merge(Options#{base_env => lists:keydelete(<<"PURLIN_COOKIE">>, 1, Own)},
                       maps:map(fun from_here/2, Paths));
        false ->
            Options
    end.

from_here(_Key, <<>>) -> purlin_job_os:working_directory();
from_here(_Key, Path) -> filename:join(purlin_job_os:working_directory(), Path).

%%% Detached

%% Whichever becomes the job's home must reach the others by itself, perhaps without epmd.
introduce(Homes, #{on := Addresses}) ->
    Connect = fun(Home) -> [erpc:send_request(Home, purlin_cluster, connect, [Address])
                            || Address <- Addresses, purlin_cluster:node_of(Address) =/= Home] end,
    %% A failure that matters is reported when the job starts.
    [try erpc:receive_response(Pending) catch _:_ -> ok end || Pending <- lists:flatmap(Connect, Homes)].

leave(Job, #{json := Json}) ->
    {Verdict, Notices} = purlin_job:await_start(Job),
    lists:foreach(fun purlin_request:remark/1, Notices),
    #{id := Id} = purlin_job:info(Job),
    case Verdict of
        ok ->
            Line = case Json of true -> <<"{\"id\":\"", Id/binary, "\"}\n">>; false -> <<Id/binary, $\n>> end,
            purlin_request:write([{stdout, label, <<>>, Line}]),
            0;
        {failed, Status} ->
            purlin_job:interrupt(Job, Status),
            purlin_request:remark(["job ", Id, " could not start"]),
            map_get(status, purlin_job:outcome(Job))
    end.

%%% Attached

relay_input(Job) ->
    purlin_job_os:await_input(),
    case purlin_stdio:read(<<>>) of
        Bytes when is_binary(Bytes) -> purlin_job:send_input(Job, Bytes) =:= ok andalso relay_input(Job);
        _Ended -> purlin_job:send_input(Job, eof)
    end.

await(Job, #{max_line := MaxLine, grace := Grace} = Options) ->
    receive
        {outcome, #{cut_lines := Cut, status := Status} = Outcome} ->
            _ = Cut > 0 andalso purlin_request:remark(cut_summary(Cut, MaxLine)),
            summarise(Job, Outcome, Options),
            Status;
        {signal, Signal} when Signal =:= sigusr1; Signal =:= sigusr2 ->
            purlin_job:signal(Job, Signal),
            await(Job, Options);
        {signal, sigtstp} ->
            pause(Job, Options),
            await(Job, Options);
        {signal, sigcont} ->
            await(Job, Options);
        {signal, Signal} ->
            Status = purlin_request:interrupted_status(Signal),
            purlin_job:interrupt(Job, Status),
            %% The terminal may be gone or stuck.
            _ = [spawn(purlin_request, remark, [["got ", Name, "; stopping the job"]])
                 || {Unusual, Name} <- [{sighup, "SIGHUP"}, {sigquit, "SIGQUIT"}], Unusual =:= Signal],
            erlang:send_after(Grace + ?LAST_LINES_MS, self(), too_late),
            await_stop(Job),
            Status
    end.

%% A terminal that closes may send SIGHUP twice, so only the others cut the grace short.
await_stop(Job) ->
    receive
        {signal, Signal} when Signal =:= sigusr1; Signal =:= sigusr2 -> purlin_job:signal(Job, Signal), await_stop(Job);
        {signal, Signal} when Signal =:= sigint; Signal =:= sigterm; Signal =:= sigquit -> ok;
        {outcome, _} -> ok;
        too_late -> ok
    end.

pause(Job, #{nodes := Nodes}) ->
    purlin_job:pause(Job),
    receive
        {signal, sigcont} -> ok
    after 0 ->
        %% Nodes that stayed connected would wait for this one's answers, and in the end report it as lost.
        _ = [erlang:disconnect_node(Node)
             || Node <- nodes(), lists:member(Node, Nodes) orelse purlin_members:is_expected(Node)],
        purlin_job_os:suspend()
    end,
    purlin_job:resume(Job).

cut_summary(Cut, MaxLine) ->
    io_lib:format("~b ~s cut at ~b bytes; --max-line sets the limit",
                  [Cut, case Cut of 1 -> "line was"; _ -> "lines were" end, MaxLine]).

summarise(_Job, #{cause := {sink_failed, Reason}}, _Options) when Reason =/= epipe ->
    purlin_request:remark(["cannot write the output: ", erl_posix_msg:message(Reason)]);
summarise(Job, #{cause := {rank_failed, Rank}, status := Status}, Options) ->
    Signal = [[" (signal ", integer_to_list(Status - 128), ")"] || Status > 128, Status =< 128 + 64],
    purlin_request:remark([["rank ", integer_to_list(Rank), " failed with status ", integer_to_list(Status)], Signal,
                           whereabouts(purlin_job:place(Job, Rank), Options)
                           | [last_lines(Job, Rank, Stream) || Stream <- [stdout, stderr]]]);
summarise(_Job, #{cause := stopped}, _Options) ->
    purlin_request:remark("the job was stopped from another node");
summarise(_Job, #{cause := timeout}, #{timeout := Timeout}) ->
    purlin_request:remark(["the job timed out after ", purlin_job_spec:seconds(Timeout), ", and was stopped"]);
summarise(_Job, _NothingOrAlreadySaid, _Options) ->
    ok.

whereabouts(#{node := Node}, _Options) when Node =:= node() ->
    [];
whereabouts(#{node := Node, directory := Directory}, Options) ->
    Own = purlin_job_os:working_directory(),
    ["\nit ran on ", purlin_job_spec:label(Node, maps:merge(#{node_labels => #{}}, Options)), ", in ", Directory,
     [["; with --here it would run in ", Own] || Directory =/= Own, not is_map_key(directory, Options)]].

last_lines(Job, Rank, Stream) ->
    case lists:reverse(lists:sublist(lists:reverse(purlin_job:peek(Job, Rank, Stream)), ?LAST_LINES)) of
        [] -> [];
        Lines -> ["\nits last lines on ", atom_to_list(Stream), $: | [["\n  ", Line] || Line <- Lines]]
    end.
