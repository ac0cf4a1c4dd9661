%% since: 28
%% Messages that overtake others, exit signals to aliases, and hibernating in place.
-module(priority_messages).
-export([main/0]).

main() ->
    check:run([
        {both_must_ask, fun(AliasOptions, SendOptions) ->
                            Alias = alias(AliasOptions),
                            self() ! first,
                            [erlang:send(Alias, N, SendOptions) || N <- [1, 2]],
                            self() ! last,
                            check:drain()
                        end, check:pairs([[], [priority], [reply, priority]], [[], [priority]])},
        {to_a_pid, fun() -> self() ! first, erlang:send(self(), second, [priority]), check:drain() end},
        {behind_their_own_kind, fun behind_their_own_kind/0},
        {wakes_a_selective_receive, fun wakes_a_selective_receive/0},
        {ahead_of_a_mark, fun ahead_of_a_mark/0},
        {links, fun(Steps) -> ends(fun(Pid) -> [link(Pid, Options) || Options <- Steps] end) end,
         [[[]], [[priority]], [[], [priority]], [[priority], []]]},
        {plain_link_again, fun() -> ends(fun(Pid) -> link(Pid, [priority]), link(Pid) end) end},
        {monitors, fun(Options) -> ends(fun(Pid) -> monitor(process, Pid, Options) end) end, [[], [priority]]},
        {monitor_alias, fun() -> Ref = monitor(process, whereis(init), [priority, {alias, demonitor}]),
                                 self() ! first, erlang:send(Ref, second, [priority]), check:drain() end},
        {spawned, fun spawned/1, [{link, []}, {link, [priority]}, {monitor, [priority]}, {link, [x]}, {link, x}]},
        {exits, fun exit_to_alias/3, [[A, O, R] || A <- [[], [priority], [reply]], O <- [[], [priority]], R <- [why, normal]]},
        {untrapped_exits, fun(Reason) -> exit(alias(), Reason), check:await(spawn_monitor(fun() -> ok end)) end,
         [why, normal, kill]},
        {inactive_alias, fun() -> Alias = alias(), unalias(Alias), {exit(Alias, kill), exit(make_ref(), kill)} end},
        {bad_options, fun(F, Arguments) -> cause(fun() -> apply(erlang, F, Arguments) end) end,
         [[link, [self(), [x]]], [link, [self(), x]], [link, [x, []]], [exit, [self(), why, [x]]], [exit, [x, why, []]],
          [monitor, [process, self(), [{priority, true}]]]]},
        {reported, fun reported/0},
        {hibernate, fun hibernate/0},
        {hibernate_with_mail, fun() -> self() ! mail, {erlang:hibernate(), apply(erlang, check:id(hibernate), []), check:drain()} end},
        {iterator, fun() -> Pids = walk(erlang:processes_iterator()), [lists:member(P, Pids) || P <- [self(), whereis(init)]] end}
    ]).

cause(Fun) -> try Fun() catch error:Reason:Stack -> {Reason, element(4, hd(Stack))} end.

behind_their_own_kind() ->
    Alias = alias([priority]),
    Send = fun(N) -> self() ! {plain, N}, erlang:send(Alias, {urgent, N}, [priority]) end,
    lists:foreach(Send, [1, 2, 3]),
    receive {urgent, 3} -> ok end,
    Send(4),
    receive {urgent, 1} -> ok end,
    Send(5),
    {process_info(self(), messages), check:drain()}.

wakes_a_selective_receive() ->
    Alias = alias([priority]),
    self() ! skipped,
    spawn(fun() -> receive after 10 -> erlang:send(Alias, wanted, [priority]) end end),
    receive wanted -> check:drain() end.

ahead_of_a_mark() ->
    Alias = alias([priority]),
    self() ! earlier,
    receive never -> ok after 0 -> ok end,
    Ref = make_ref(),
    erlang:send(Alias, {Ref, answer}, [priority]),
    receive {Ref, Answer} -> {Answer, check:drain()} end.

ends(Relate) ->
    process_flag(trap_exit, true),
    Pid = spawn(fun() -> receive stop -> exit(why) end end),
    Relate(Pid),
    self() ! first,
    Pid ! stop,
    await_mail(2).

await_mail(Count) ->
    case process_info(self(), message_queue_len) of
        {_, Count} -> check:drain();
        _ -> receive after 1 -> await_mail(Count) end
    end.

spawned(Option) ->
    process_flag(trap_exit, true),
    self() ! first,
    spawn_opt(fun() -> exit(why) end, [Option]),
    await_mail(2).

exit_to_alias(AliasOptions, Options, Reason) ->
    process_flag(trap_exit, true),
    Alias = alias(AliasOptions),
    self() ! first,
    check:await(spawn_monitor(fun() -> exit(Alias, Reason, Options) end)),
    {check:drain(), unalias(Alias)}.

reported() ->
    Ask = fun() -> element(2, process_info(self(), priority_messages)) end,
    Other = spawn_link(fun() -> receive stop -> ok end end),
    Try = fun(Begin, End) -> Made = Begin(), During = Ask(), End(Made), {During, Ask()} end,
    [Ask(), Try(fun() -> alias([priority]) end, fun unalias/1),
     Try(fun() -> monitor(process, Other, [priority]) end, fun demonitor/1),
     Try(fun() -> link(Other, [priority]) end, fun(_) -> link(Other) end)].

%% It returns, to a stack that has kept its frames and its handlers.
hibernate() ->
    {Pid, _} = Watched = spawn_monitor(fun() -> exit(try nested(3) catch Thrown -> Thrown end) end),
    await_sleep(Pid),
    Pid ! wake,
    check:await(Watched).

nested(0) -> throw({erlang:hibernate(), check:drain()});
nested(N) -> [integer_to_list(N) | nested(N - 1)].

await_sleep(Pid) ->
    case process_info(Pid, status) of
        {_, waiting} -> ok;
        _ -> receive after 1 -> await_sleep(Pid) end
    end.

walk(Iterator) ->
    case erlang:processes_next(Iterator) of
        none -> [];
        {Pid, Next} -> [Pid | walk(Next)]
    end.
