%% `purlin logs`: follows, peeks at or flushes a job that some connected node is running.
-module(purlin_logs_command).

-export([main/1]).

-define(ASK_MS, 5000).
%% In batches of lines.
-define(MAX_PENDING, 256).

-spec main(map()) -> 0.
main(#{flush := Flush, peek := Peek} = Request) ->
    {Job, Info} = choose(maps:get(job, Request, any), jobs()),
    Style = purlin_log_console:style(Request),
    try
        _ = Flush andalso flush(Job, Request),
        _ = Peek andalso peek(Job, Info, Style),
        _ = Flush orelse Peek orelse follow(Job, Info, Style),
        0
    catch
        exit:{_, {gen_server, call, _}} -> purlin_request:fail("the job's launcher has gone")
    end.

%% This node has only just joined, so it asks the others what their process groups hold.
jobs() ->
    Known = lists:usort([Job || {ok, Jobs} <- erpc:multicall(nodes(), purlin_job, running, [], ?ASK_MS), Job <- Jobs]),
    [{Job, Info} || Job <- Known, Info <- ask(Job)].

ask(Job) -> try [erpc:call(node(Job), purlin_job, info, [Job], ?ASK_MS)] catch _:_EndedOrSilent -> [] end.

choose(Wanted, Jobs) ->
    case [Found || {_, #{id := Id, name := Name}} = Found <- Jobs, lists:member(Wanted, [any, Id, Name])] of
        [Only] -> Only;
        [] when Wanted =:= any -> purlin_request:fail("no job is running");
        [] -> purlin_request:fail(["no job named ", Wanted, " is running", listing(Jobs)]);
        Several -> purlin_request:fail(["several jobs are running; name one by its id", listing(Several)])
    end.

listing(Jobs) -> [["\n  ", Id, "  ", Name] || {_, #{id := Id, name := Name}} <- Jobs].

flush(Job, #{timeout := Timeout}) ->
    case purlin_job:flush(Job, Timeout) of
        ok -> ok;
        {error, {missing, Ranks}} ->
            purlin_request:fail(["the barrier did not reach every rank: missing"
                                 | [[$\s, integer_to_list(Rank)] || Rank <- Ranks]])
    end.

peek(Job, #{ranks := Total}, Style) ->
    _ = [show([{lines, #{rank => Rank, stream => Stream}, <<<<Line/binary, $\n>> || Line <- Lines>>}], Style)
         || Rank <- lists:seq(0, Total - 1), Stream <- [stdout, stderr],
            Lines <- [purlin_job:peek(Job, Rank, Stream)]],
    ok.

follow(Job, #{channel := Channel, name := Name}, Style) ->
    _ = monitor(process, Job),
    case purlin_channel:subscribe(Channel, #{overflow => drop, max_pending => ?MAX_PENDING, bundles => true}) of
        ok ->
            purlin_request:remark(["following ", Name]),
            relay(Style, infinity);
        {error, _} ->
            purlin_request:fail("the job has ended")
    end.

relay(Style, Patience) ->
    receive
        {purlin_channel_bundle, _, {Source, Lines}} ->
            show([{lines, Source, Lines}], Style),
            relay(Style, Patience);
        {purlin_channel, _, {Source, Line}} ->
            show([{lines, Source, <<Line/binary, $\n>>}], Style),
            relay(Style, Patience);
        {purlin_channel_dropped, _, Count} ->
            purlin_request:remark(["missed ", integer_to_list(Count), " lines"]),
            relay(Style, Patience);
        {purlin_channel_closed, _, _} ->
            ok;
        {'DOWN', _, process, _Job, _} ->
            %% If the job ended in good order, its last lines and the channel's end are about to arrive.
            relay(Style, 1000);
        _Other ->
            relay(Style, Patience)
    after Patience ->
        purlin_request:fail("the job's launcher has gone; its last lines may be missing")
    end.

show(Items, Style) -> purlin_request:write(purlin_log_console:pieces(Items, Style)).
