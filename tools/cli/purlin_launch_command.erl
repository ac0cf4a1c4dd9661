%% `purlin launch`: starts a job whose sink is the console, and turns its end into a summary and a status.
-module(purlin_launch_command).

-export([main/1]).

-define(LAST_LINES, 10).
%% After a signal: the ranks' five seconds, and a little for their last lines.
-define(STOP_MS, 7000).

-spec main(map()) -> 0..255.
main(Request) ->
    purlin_request:forward_signals(),
    case purlin_job:start(options(Request)) of
        {ok, Job} ->
            Launcher = self(),
            _ = spawn_link(fun() -> Launcher ! {outcome, purlin_job:outcome(Job)} end),
            await(Job, Request);
        {error, {bad_option, {nodes, _}}} ->
            purlin_request:fail("--on names a node twice");
        {error, {Where, Why}} ->
            purlin_request:fail(io_lib:format("cannot start the job: ~s: ~0p", [Where, Why]))
    end.

options(#{similar_thousandths := Similar} = Request) ->
    Nodes = [purlin_cluster:node_of(binary_to_list(Node)) || Node <- maps:get(on, Request, [])],
    (maps:without([on, variables, similar_thousandths], Request))#{
        nodes => case Nodes of [] -> [node()]; _ -> Nodes end,
        env => [list_to_tuple(binary:split(Entry, <<"=">>)) || Entry <- maps:get(variables, Request, [])],
        similar => Similar / 1000
    }.

await(Job, #{max_line := MaxLine}) ->
    receive
        {outcome, #{cut_lines := Cut} = Outcome} ->
            _ = Cut > 0 andalso purlin_request:remark(cut_summary(Cut, MaxLine)),
            conclude(Job, Outcome);
        {signal, Signal} ->
            purlin_job:interrupt(Job),
            receive {outcome, _} -> ok; {signal, _} -> ok after ?STOP_MS -> ok end,
            purlin_request:interrupted_status(Signal)
    end.

cut_summary(Cut, MaxLine) ->
    io_lib:format("~b ~s cut at ~b bytes; --max-line sets the limit",
                  [Cut, case Cut of 1 -> "line was"; _ -> "lines were" end, MaxLine]).

conclude(_Job, #{cause := none}) ->
    0;
conclude(_Job, #{cause := {sink_failed, Reason}}) ->
    purlin_request:fail({write, Reason});
conclude(Job, #{cause := {rank_failed, Rank}, statuses := Statuses}) ->
    {Rank, Status} = lists:keyfind(Rank, 1, Statuses),
    Signal = [[" (signal ", integer_to_list(Status - 128), ")"] || Status > 128, Status =< 128 + 64],
    purlin_request:remark([["rank ", integer_to_list(Rank), " failed with status ", integer_to_list(Status)], Signal
                           | [last_lines(Job, Rank, Stream) || Stream <- [stdout, stderr]]]),
    Status;
conclude(_Job, #{cause := stopped}) ->
    purlin_request:fail("the job was stopped from another node");
conclude(_Job, #{cause := {node_lost, _}}) ->
    1.

last_lines(Job, Rank, Stream) ->
    case lists:reverse(lists:sublist(lists:reverse(purlin_job:peek(Job, Rank, Stream)), ?LAST_LINES)) of
        [] -> [];
        Lines -> ["\nits last lines on ", atom_to_list(Stream), $: | [["\n  ", Line] || Line <- Lines]]
    end.
