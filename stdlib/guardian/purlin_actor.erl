%% The process behind an actor of purlin_guardian. System messages come on the mailbox's control lane, and so
%% overtake the others. What a handler may change, its children and its watches, is in the process dictionary.
-module(purlin_actor).

-export([start_root/1, start_child/1, signal/2, answer/1, watch/1, unwatch/1, own/1]).
-export([run/4]).

-record(actor, {handler :: fun(),
                props :: purlin_guardian:props(),
                parent :: pid() | none,
                gate :: purlin_actor_mailbox:gate() | none,
                watchers = #{} :: #{pid() => reference()}}).
-record(child, {monitor :: reference(), sink :: purlin_guardian:sink(), record :: purlin_verdict:history()}).

-define(SYSTEM, '$actor').
-define(NO_STATE, '$no_state').
-define(STOP_PATIENCE_MS, 5000).
-define(FIRST_RETRY_MS, 10).
-define(LONGEST_RETRY_MS, 5000).

%%% What purlin_guardian calls

-spec start_root(purlin_guardian:props()) -> pid().
start_root(Props) -> spawn(?MODULE, run, [none, [], none, maps:merge(#{sink => parent}, Props)]).

-spec start_child(purlin_guardian:props()) -> purlin_guardian:actor().
start_child(Given) ->
    #{sink := Sink} = Props = maps:merge(#{sink => own(sink)}, Given),
    Name = maps:get(name, Props, <<"$", (integer_to_binary(erlang:unique_integer([positive]), 36))/binary>>),
    Gate = case Props of
               #{mailbox := {Bound, Overflow}} -> purlin_actor_mailbox:new(Bound, Overflow);
               _ -> none
           end,
    {Pid, Monitor} = spawn_opt(?MODULE, run, [self(), own(path) ++ [Name], Gate, Props],
                               [{monitor, [{tag, '$child'}]}]),
    Record = purlin_verdict:new_record(maps:get(strategy, Props, #{})),
    set(children, (own(children))#{Pid => #child{monitor = Monitor, sink = Sink, record = Record}}),
    watch(Pid),
    actor_of(Pid, Gate).

-spec signal(pid(), term()) -> ok.
signal(Pid, Signal) when node(Pid) =:= node() -> purlin_process:send_control(Pid, {?SYSTEM, Signal});
signal(Pid, Signal) -> Pid ! {?SYSTEM, Signal}, ok.

-spec answer({ok | error, term()}) -> ok.
answer(Outcome) ->
    case {erase({?MODULE, asker}), Outcome} of
        {{call, From}, {ok, Value}} -> gen_server:reply(From, Value);
        {{ask, Alias}, _} -> Alias ! {Alias, Outcome}, ok;
        _ -> ok
    end.

%% The monitor alone would do, but its message would not overtake.
-spec watch(pid()) -> ok.
watch(Pid) ->
    case own(watching) of
        #{Pid := _} -> ok;
        Watching ->
            set(watching, Watching#{Pid => monitor(process, Pid, [{tag, '$watched'}])}),
            signal_if_actor(Pid, {watch, self()})
    end.

-spec unwatch(pid()) -> ok.
unwatch(Pid) ->
    case maps:take(Pid, own(watching)) of
        {Monitor, Rest} ->
            demonitor(Monitor, [flush]),
            set(watching, Rest),
            signal_if_actor(Pid, {unwatch, self()});
        error -> ok
    end.

-spec own(path | actor | sink | children | watching) -> term().
own(Key) ->
    case get({?MODULE, Key}) of
        undefined -> error(not_an_actor);
        Value -> Value
    end.

set(Key, Value) -> put({?MODULE, Key}, Value), ok.

signal_if_actor(Pid, Signal) ->
    case node(Pid) =:= node() andalso process_info(Pid, initial_call) of
        {_, {?MODULE, run, _}} -> signal(Pid, Signal);
        _ -> ok
    end.

actor_of(Pid, none) -> Pid;
actor_of(Pid, Gate) -> {Pid, Gate}.

%%% Running

-spec run(pid() | none, [binary()], purlin_actor_mailbox:gate() | none, purlin_guardian:props()) -> no_return().
run(Parent, Path, Gate, #{handler := Handler, sink := Sink} = Props) ->
    Parent =:= none orelse monitor(process, Parent, [{tag, '$parent'}]),
    maps:foreach(fun set/2, #{path => Path, actor => actor_of(self(), Gate), sink => Sink,
                              children => #{}, watching => #{}}),
    start(#actor{handler = Handler, props = Props, parent = Parent, gate = Gate}, []).

start(#actor{props = Props} = Actor, HooksAfter) ->
    Strategy = maps:get(strategy, Props, #{}),
    RunHook = fun(Name) -> (maps:get(Name, Strategy, fun(_) -> ok end))(self()) end,
    try
        RunHook(before_start),
        Fresh = (maps:get(init, Props, fun() -> undefined end))(),
        lists:foreach(RunHook, HooksAfter),
        Fresh
    of
        State -> loop(Actor, State)
    catch
        _:Reason:Stack -> fail(Actor, ?NO_STATE, #{reason => Reason, stacktrace => Stack})
    end.

loop(Actor, State) ->
    receive Message -> dispatch(Message, Actor, State) end.

dispatch({?SYSTEM, Signal}, Actor, State) ->
    obey(Signal, Actor, State);
dispatch({'$queued', Waiter, Message}, #actor{gate = Gate} = Actor, State) when Gate =/= none ->
    purlin_actor_mailbox:taken(Gate, Waiter),
    dispatch(Message, Actor, State);
dispatch({'$ask', Alias, Message}, Actor, State) ->
    handle_request({ask, Alias}, Message, Actor, State);
dispatch({'$gen_call', From, Message}, Actor, State) ->
    handle_request({call, From}, Message, Actor, State);
dispatch({'$watched', _, process, Pid, Reason}, Actor, State) ->
    terminated(Pid, Reason, Actor, State);
dispatch({'$child', _, process, Pid, _}, Actor, State) ->
    set(children, maps:remove(Pid, own(children))),
    loop(Actor, State);
dispatch({'$watcher', _, process, Pid, _}, Actor, State) ->
    loop(drop_watcher(Pid, Actor), State);
dispatch({'$parent', _, process, _, _}, Actor, State) ->
    stop(shutdown, Actor, State);
dispatch(Message, Actor, State) ->
    proceed(handle(Message, Actor, State), Actor, State).

handle_request(Asker, Message, Actor, State) ->
    set(asker, Asker),
    Outcome = handle(Message, Actor, State),
    case Outcome of
        {failed, #{reason := Reason}} -> answer({error, {failed, Reason}});
        _ -> erase({?MODULE, asker})
    end,
    proceed(Outcome, Actor, State).

handle(Message, #actor{handler = Handler}, State) ->
    try Handler(Message, State) of
        ok -> ok;
        {ok, _} = Changed -> Changed;
        stop -> stop;
        {error, Reason} -> {failed, #{reason => Reason, last_message => Message}};
        Other -> {failed, #{reason => {bad_return, Other}, last_message => Message}}
    catch
        _:Reason:Stack -> {failed, #{reason => Reason, last_message => Message, stacktrace => Stack}}
    end.

proceed(ok, Actor, State) -> loop(Actor, State);
proceed({ok, State}, Actor, _Old) -> loop(Actor, State);
proceed(stop, Actor, State) -> stop(normal, Actor, State);
proceed({failed, Details}, Actor, State) -> fail(Actor, State, Details).

%% Shows a system message to the handler, if the props say how.
show(SystemMessage, #actor{props = #{map_system := Map}} = Actor, State) when State =/= ?NO_STATE ->
    try Map(SystemMessage) of
        {ok, Message} -> handle(Message, Actor, State);
        _ -> ok
    catch
        _:Reason:Stack -> {failed, #{reason => Reason, last_message => SystemMessage, stacktrace => Stack}}
    end;
show(_SystemMessage, _Actor, _State) ->
    ok.

show_and_proceed(SystemMessage, Actor, State) -> proceed(show(SystemMessage, Actor, State), Actor, State).

%%% System messages

obey({stop, Reason}, Actor, State) ->
    stop(Reason, Actor, State);
obey({restart, _Delay}, Actor, State) ->
    restart(Actor, State);
obey({watch, Pid}, Actor, State) ->
    show_and_proceed({watch, Pid}, add_watcher(Pid, Actor), State);
obey({unwatch, Pid}, Actor, State) ->
    show_and_proceed({unwatch, Pid}, drop_watcher(Pid, Actor), State);
obey({terminated, Pid}, Actor, State) ->
    case own(watching) of
        #{Pid := Monitor} -> receive {'$watched', Monitor, _, _, Reason} -> terminated(Pid, Reason, Actor, State) end;
        _ -> loop(Actor, State)
    end;
obey({spawn, Props, Alias}, Actor, State) ->
    Alias ! {Alias, start_child(Props)},
    loop(Actor, State);
obey(overflow, #actor{gate = Gate} = Actor, State) ->
    purlin_actor_mailbox:overflow_seen(Gate),
    fail(Actor, State, #{reason => mailbox_overflow});
obey({failure, #{actor := Pid} = Reported}, Actor, State) ->
    case own(children) of
        #{Pid := Child} -> show_and_proceed({failure, judge(Pid, Child, Reported)}, Actor, State);
        _ -> loop(Actor, State)
    end;
obey({offer, Sinks, Failure, Pause}, Actor, State) ->
    offer(Sinks, Failure, Pause),
    loop(Actor, State);
obey({escalate, #{actor := Pid} = Failure}, Actor, State) ->
    case {is_map_key(Pid, own(children)), own(path)} of
        {false, _} -> loop(Actor, State);
        {true, [_Guardian, _ | _]} -> escalate(Failure, Actor, State);
        {true, _} ->  % a guardian does not fail with its child, which would take every other actor along
            purlin_verdict:report(Failure),
            dismiss(Failure),
            loop(Actor, State)
    end;
obey(_Stale, Actor, State) ->
    loop(Actor, State).

terminated(Pid, Reason, Actor, State) ->
    set(watching, maps:remove(Pid, own(watching))),
    show_and_proceed({terminated, Pid, Reason}, Actor, State).

add_watcher(Pid, #actor{watchers = Watchers, parent = Pid} = Actor) ->
    Actor#actor{watchers = Watchers#{Pid => make_ref()}};  % it is monitored already
add_watcher(Pid, #actor{watchers = Watchers} = Actor) ->
    Actor#actor{watchers = Watchers#{Pid => monitor(process, Pid, [{tag, '$watcher'}])}}.

drop_watcher(Pid, #actor{watchers = Watchers} = Actor) ->
    case maps:take(Pid, Watchers) of
        {Monitor, Rest} -> demonitor(Monitor), Actor#actor{watchers = Rest};
        error -> Actor
    end.

%%% As a parent

judge(Pid, #child{record = Old, sink = Sink} = Child, Reported) ->
    {Verdict, Failure, Record} = purlin_verdict:decide(Reported, Old),
    set(children, (own(children))#{Pid := Child#child{record = Record}}),
    case Verdict of
        stop -> dismiss(Failure);
        escalate -> offer([Sink], maps:update_with(stage, fun(Stage) -> Stage + 1 end, Failure), ?FIRST_RETRY_MS);
        _ -> signal(Pid, Verdict)
    end,
    Failure.

%% The child waits until every sink has the failure. The parent comes last, as it decides the child's fate.
offer(Sinks, Failure, Pause) ->
    Left = purlin_verdict:offer({composite, Sinks}, Failure),
    case lists:usort(Left) of
        [] -> dismiss(Failure);
        [parent] -> signal(self(), {escalate, Failure});
        _ ->
            erlang:send_after(Pause, self(), {?SYSTEM, {offer, Left, Failure, min(2 * Pause, ?LONGEST_RETRY_MS)}}),
            ok
    end.

dismiss(#{actor := Pid, reason := Reason}) -> signal(Pid, {stop, {shutdown, Reason}}).

escalate(#{actor := Child} = Failure, Actor, Old) ->
    State = case show({escalate, Failure}, Actor, Old) of {ok, New} -> New; _ -> Old end,
    Details = maps:without([actor, path], maps:merge(#{origin => Child}, Failure)),
    suspend(Actor, State, Details, [Child]).

stop_children() ->
    Children = own(children),
    set(children, #{}),
    _ = [begin unwatch(Pid), signal(Pid, {stop, shutdown}) end || Pid <- maps:keys(Children)],
    Deadline = erlang:monotonic_time(millisecond) + ?STOP_PATIENCE_MS,
    await_children(maps:from_list([{Monitor, Pid} || {Pid, #child{monitor = Monitor}} <- maps:to_list(Children)]),
                   Deadline).

await_children(Left, _Deadline) when map_size(Left) =:= 0 ->
    ok;
await_children(Left, Deadline) ->
    receive
        {'$child', Monitor, _, _, _} -> await_children(maps:remove(Monitor, Left), Deadline)
    after max(0, Deadline - erlang:monotonic_time(millisecond)) ->
        _ = [exit(Pid, kill) || Pid <- maps:values(Left)],
        await_children(Left, Deadline + ?STOP_PATIENCE_MS)
    end.

%%% As a child

fail(Actor, State, Details) -> suspend(Actor, State, Details#{stage => 0}, []).

suspend(#actor{parent = Parent} = Actor, State, Details, WaitingChildren) ->
    Failure = Details#{kind => actor, actor => self(), path => own(path), restarts => 0, node => node(),
                       time => erlang:system_time(millisecond)},
    case Parent of
        none -> purlin_verdict:report(Failure), stop(shutdown, Actor, ?NO_STATE);
        _ -> signal(Parent, {failure, Failure}), await_verdict(Actor, State, WaitingChildren, infinity)
    end.

%% All else stays in the mailbox meanwhile.
await_verdict(Actor, State, WaitingChildren, RestartAfter) ->
    receive
        {?SYSTEM, resume} when State =/= ?NO_STATE ->
            _ = [signal(Child, resume) || Child <- WaitingChildren],
            loop(Actor, State);
        {?SYSTEM, resume} -> restart(Actor, State);
        {?SYSTEM, {restart, Delay}} -> await_verdict(Actor, State, WaitingChildren, Delay);
        {?SYSTEM, {stop, Reason}} -> stop(Reason, Actor, State);
        {'$parent', _, process, _, _} -> stop(shutdown, Actor, State)
    after RestartAfter ->
        restart(Actor, State)
    end.

restart(Actor, State) ->
    _ = show(restart, Actor, State),
    stop_children(),
    start(Actor, [after_restart]).

-spec stop(term(), #actor{}, term()) -> no_return().
stop(Reason, Actor, State) ->
    _ = show(stop, Actor, State),
    stop_children(),
    _ = [signal(Watcher, {terminated, self()}) || Watcher <- maps:keys(catch_up_watchers(Actor))],
    exit(Reason).

catch_up_watchers(#actor{watchers = Watchers} = Actor) ->
    receive {?SYSTEM, {watch, Pid}} -> catch_up_watchers(Actor#actor{watchers = Watchers#{Pid => make_ref()}})
    after 0 -> Watchers
    end.
