%% `purlin logs`: replays, follows, peeks at or flushes a job of some connected node.
-module(purlin_logs_command).

-export([main/1]).

-define(ASK_MS, 5000).
%% In batches of lines.
-define(MAX_PENDING, 256).
-define(HINT, "; --from-start shows one that has ended").

-spec main(map()) -> 0.
main(#{from_start := true} = Request) ->
    #{ranks := Total} = Entry = purlin_job_finder:choose(Request),
    replay(Entry, 0, 0, view(Total, Request)),
    0;
main(#{flush := Flush, peek := Peek} = Request) ->
    {Job, #{ranks := Total} = Info} = choose(maps:get(job, Request, any), jobs()),
    View = view(Total, Request),
    try
        _ = Flush andalso flush(Job, Request),
        _ = Peek andalso peek(Job, View),
        _ = Flush orelse Peek orelse follow(Job, Info, View),
        0
    catch
        exit:{_, {gen_server, call, _}} -> purlin_request:fail("the job's launcher has gone")
    end.

%% Which lines are shown, and how.
view(Total, #{rank := Rank}) when Rank >= Total ->
    purlin_request:fail(["the job has no rank ", integer_to_list(Rank), "; its last is ", integer_to_list(Total - 1)]);
view(Total, Request) ->
    #{style => purlin_log_console:style(Request),
      ranks => case Request of #{rank := Rank} -> {Rank, Rank}; _ -> {0, Total - 1} end,
      streams => case Request of #{stream := Stream} -> [Stream]; _ -> [stdout, stderr] end}.

show(Items, #{style := Style, ranks := {First, Last}, streams := Streams}) ->
    IsShown = fun({lines, #{rank := Rank, stream := Stream}, _}) ->
                      Rank >= First andalso Rank =< Last andalso lists:member(Stream, Streams);
                 ({notice, _}) ->
                      true
              end,
    purlin_request:write(element(1, purlin_log_console:pieces(lists:filter(IsShown, Items), Style))).

%%% From the history

%% Seen counts the job's lines that have been shown, passed over or reported missing.
replay(#{id := Id} = Entry, Place, Seen, View) ->
    case purlin_job_finder:ask(Entry, purlin_job_history, read, [Id, Place]) of
        {ended, Ended} ->
            report_dropped(maps:get(lines, Ended, Seen) - Seen, Entry),
            purlin_job_finder:describe_end(Ended);
        {Pieces, Next} ->
            replay(Entry, Next, lists:foldl(fun(Piece, Acc) -> show_piece(Piece, Acc, Entry, View) end, Seen, Pieces),
                   View)
    end.

show_piece({unknown, Notices}, Seen, _Entry, View) ->
    show(Notices, View),
    Seen;
show_piece({LinesBefore, Items}, Seen, Entry, View) ->
    report_dropped(LinesBefore - Seen, Entry),
    show(Items, View),
    LinesBefore + lists:sum([purlin_lines:count(Lines) || {lines, _, Lines} <- Items]).

report_dropped(0, _Entry) ->
    ok;
report_dropped(Count, #{stored := Stored}) ->
    purlin_request:remark([integer_to_list(Count), " lines of the job were dropped here",
                           ["; without --data a node keeps only a job's tail" || not Stored]]).

%%% From the running job

%% This node has only just joined, so it asks the others what their process groups hold.
jobs() ->
    Known = lists:usort([Job || {ok, Jobs} <- erpc:multicall(nodes(), purlin_job, running, [], ?ASK_MS), Job <- Jobs]),
    [{Job, Info} || Job <- Known, Info <- ask(Job)].

ask(Job) -> try [erpc:call(node(Job), purlin_job, info, [Job], ?ASK_MS)] catch _:_EndedOrSilent -> [] end.

choose(Wanted, Jobs) ->
    case [Found || {_, #{id := Id, name := Name}} = Found <- Jobs, lists:member(Wanted, [any, Id, Name])] of
        [Only] -> Only;
        [] when Wanted =:= any -> purlin_request:fail(["no job is running", ?HINT]);
        [] -> purlin_request:fail(["no job named ", Wanted, " is running", ?HINT, listing(Jobs)]);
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

peek(Job, #{ranks := {First, Last}, streams := Streams} = View) ->
    _ = [show([{lines, Source, Lines} || {Source, Lines} <- purlin_job:recent(Job, Rank, Stream)], View)
         || Rank <- lists:seq(First, Last), Stream <- Streams],
    ok.

follow(Job, #{channel := Channel, name := Name}, View) ->
    _ = monitor(process, Job),
    case purlin_channel:subscribe(Channel, #{overflow => drop, max_pending => ?MAX_PENDING, bundles => true}) of
        ok ->
            purlin_request:remark(["following ", Name]),
            relay(View, infinity);
        {error, _} ->
            purlin_request:fail("the job has ended")
    end.

relay(View, Patience) ->
    receive
        {purlin_channel_bundle, _, {Source, Lines}} ->
            show([{lines, Source, Lines}], View),
            relay(View, Patience);
        {purlin_channel, _, {Source, Line}} ->
            show([{lines, Source, <<Line/binary, $\n>>}], View),
            relay(View, Patience);
        {purlin_channel_dropped, _, Count} ->
            purlin_request:remark(["missed ", integer_to_list(Count), " lines"]),
            relay(View, Patience);
        {purlin_channel_closed, _, _} ->
            ok;
        {'DOWN', _, process, _Job, _} ->
            %% If the job ended in good order, its last lines and the channel's end are about to arrive.
            relay(View, 1000);
        _Other ->
            relay(View, Patience)
    after Patience ->
        purlin_request:fail("the job's launcher has gone; its last lines may be missing")
    end.
