%% The process behind an actor of purlin_guardian. System messages come on the mailbox's control lane, and so
%% overtake the others. What a handler may change, its children and its watches, is in the process dictionary.
-module(purlin_actor).

-export([start_root/1, start_child/1, signal/2, watch/1, unwatch/1, own/1, is_actor/0, of_pid/1]).
-export([run/4]).

-record(actor, {handler :: fun(),
                batch_handler :: fun() | none,
                props :: purlin_guardian:props(),
                parent :: pid() | none,
                gate :: purlin_actor_mailbox:gate() | none,
                watchers = #{} :: #{pid() => reference()}}).
%% A name is made up, and the path put together, only when it is needed.
-record(place, {path :: [binary()] | {Above :: [binary()] | user, binary() | none},
                actor :: purlin_guardian:actor(),
                sink :: purlin_guardian:sink(),
                sees_system :: boolean()}).
-record(child, {monitor :: reference(), sink :: purlin_guardian:sink(), record :: purlin_verdict:history()}).

-define(SYSTEM, '$actor').
-define(PLACE, '$actor_place').
-define(NO_STATE, '$no_state').
-define(STOP_PATIENCE_MS, 5000).
-define(FIRST_RETRY_MS, 10).
-define(LONGEST_RETRY_MS, 5000).

%%% What purlin_guardian calls

-spec start_root(purlin_guardian:props()) -> pid().
start_root(Props) -> spawn(?MODULE, run, [none, [], none, maps:merge(#{sink => parent}, Props)]).

-spec start_child(purlin_guardian:props()) -> purlin_guardian:actor().
start_child(Given) ->
    Sink = case Given of #{sink := Own} -> Own; _ -> own(sink) end,
    Gate = case Given of
               #{mailbox := {Bound, Overflow}} -> purlin_actor_mailbox:new(Bound, Overflow);
               _ -> none
           end,
    {Pid, Monitor} = spawn_opt(?MODULE, run, [self(), {own(path), maps:get(name, Given, none)}, Gate, Given#{sink => Sink}],
                               [{monitor, [{tag, '$child'}]}]),
    add_child(Pid, Monitor, Sink, maps:get(strategy, Given, #{})),
    %% Only through map_system could either tell that it watches.
    _ = ((place())#place.sees_system orelse is_map_key(map_system, Given)) andalso watch(Pid),
    actor_of(Pid, Gate).

add_child(Pid, Monitor, Sink, Strategy) ->
    set(children, (own(children))#{Pid => #child{monitor = Monitor, sink = Sink, record = purlin_verdict:new_record(Strategy)}}).

-spec signal(pid(), term()) -> ok.
signal(Pid, Signal) when node(Pid) =:= node() -> purlin_process:send_control(Pid, {?SYSTEM, Signal});
signal(Pid, Signal) -> Pid ! {?SYSTEM, Signal}, ok.

%% The monitor alone would do, but its message would not overtake.
-spec watch(pid()) -> ok.
watch(Pid) ->
    _ = place(),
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
own(actor) -> (place())#place.actor;
own(sink) -> (place())#place.sink;
own(path) ->
    case place() of
        #place{path = {Above, Name}} = Place -> put(?PLACE, Place#place{path = path(Above, Name)}), own(path);
        #place{path = Path} -> Path
    end;
own(Key) ->
    case get({?MODULE, Key}) of undefined -> #{}; Pids -> Pids end.

set(Key, Value) -> put({?MODULE, Key}, Value), ok.

place() -> case get(?PLACE) of undefined -> error(not_an_actor); Place -> Place end.

path(user, Name) -> path([<<"user">>], Name);
path(Above, none) -> Above ++ [<<"$", (integer_to_binary(erlang:unique_integer([positive]), 36))/binary>>];
path(Above, Name) -> Above ++ [Name].

-spec is_actor() -> boolean().
is_actor() -> get(?PLACE) =/= undefined.

%% What purlin_guardian:spawn/2 gave for a process of this node, which has yet to say so if it has never run.
-spec of_pid(pid()) -> {ok, purlin_guardian:actor()} | error.
of_pid(Pid) ->
    case process_info(Pid, dictionary) of
        {_, Entries} -> {ok, hd([Actor || {?PLACE, #place{actor = Actor}} <- Entries] ++ [Pid])};
        undefined -> error
    end.

signal_if_actor(Pid, Signal) ->
    case node(Pid) =:= node() andalso process_info(Pid, initial_call) of
        {_, {?MODULE, run, _}} -> signal(Pid, Signal);
        _ -> ok
    end.

actor_of(Pid, none) -> Pid;
actor_of(Pid, Gate) -> {Pid, Gate}.

%%% Running

%% The C++ library starts some by itself, with the module and the argument that give their props.
-spec run(pid() | none, [] | {[binary()] | user, binary() | none}, purlin_actor_mailbox:gate() | none,
          purlin_guardian:props() | {module(), term(), purlin_guardian:sink()}) -> no_return().
run(Parent, Path, Gate, {Module, Argument, Sink}) -> run(Parent, Path, Gate, Module:props(Argument), Sink);
run(Parent, Path, Gate, #{sink := Sink} = Props) -> run(Parent, Path, Gate, Props, Sink).

-spec run(pid() | none, term(), term(), purlin_guardian:props(), purlin_guardian:sink()) -> no_return().
run(Parent, Path, Gate, #{handler := Handler} = Props, Sink) ->
    put(?PLACE, #place{path = Path, actor = actor_of(self(), Gate), sink = Sink, sees_system = is_map_key(map_system, Props)}),
    Parent =:= none orelse monitor(process, Parent, [{tag, '$parent'}]),
    start(#actor{handler = Handler, batch_handler = maps:get(batch_handler, Props, none), props = Props, parent = Parent,
                 gate = Gate}, false).

start(#actor{props = Props} = Actor, IsRestart) ->
    try
        run_hook(before_start, Props),
        Fresh = case Props of #{init := Init} -> Init(); _ -> undefined end,
        IsRestart andalso run_hook(after_restart, Props),
        Fresh
    of
        State -> loop(Actor, State)
    catch
        _:Reason:Stack -> fail(Actor, ?NO_STATE, #{reason => Reason, stacktrace => Stack})
    end.

run_hook(Name, Props) ->
    case Props of #{strategy := #{Name := Hook}} -> _ = Hook(self()), ok; _ -> ok end.

loop(Actor, State) ->
    receive Message -> dispatch(Message, Actor, State) end.

dispatch({?SYSTEM, Signal}, Actor, State) ->
    obey(Signal, Actor, State);
dispatch({'$queued', Waiter, Message}, #actor{gate = Gate} = Actor, State) when Gate =/= none ->
    purlin_actor_mailbox:taken(Gate, Waiter),
    dispatch(Message, Actor, State);
dispatch({Tag, Alias, Message}, Actor, State) when Tag =:= '$ask'; Tag =:= '$ask_original' ->
    proceed(handle_request({Tag, Alias}, Message, Actor, State), Actor, State);
dispatch({'$gen_call', From, Message}, Actor, State) ->
    proceed(handle_request({call, From}, Message, Actor, State), Actor, State);
dispatch({'$life', Id, Content}, Actor, State) ->
    proceed(handle_tied(Id, Content, Actor, State), Actor, State);
dispatch({{'$life', Id}, _, process, _, Reason}, Actor, State) ->
    proceed(handle_tied(Id, Reason, Actor, State), Actor, State);
dispatch({'$watched', _, process, Pid, Reason}, Actor, State) ->
    terminated(Pid, Reason, Actor, State);
dispatch({'$child', _, process, Pid, Reason}, Actor, State) ->
    is_orderly(Reason) orelse
        purlin_verdict:report_aside("was killed", #{actor => Pid, reason => Reason,
                                                    path => own(path) ++ [list_to_binary(pid_to_list(Pid))]}),
    set(children, maps:remove(Pid, own(children))),
    loop(Actor, State);
dispatch({'$watcher', _, process, Pid, _}, Actor, State) ->
    loop(drop_watcher(Pid, Actor), State);
dispatch({'$parent', _, process, _, _}, Actor, State) ->
    stop(shutdown, Actor, State);
dispatch(Message, #actor{batch_handler = none} = Actor, State) ->
    proceed(handle(Message, Actor, State), Actor, State);
dispatch(Message, #actor{batch_handler = Batch} = Actor, State) ->
    case Batch(Message, State) of
        ok -> loop(Actor, State);
        {Last, Finish} -> proceed(handle(Last, Actor#actor{handler = fun(_, _) -> Finish() end}, State), Actor, State)
    end.

%% An adopted child may have ended before it was monitored.
is_orderly({shutdown, _}) -> true;
is_orderly(Reason) -> Reason =:= normal orelse Reason =:= shutdown orelse Reason =:= noproc.

handle_request(Asker, Message, Actor, State) ->
    purlin_actor_asking:expect(Asker),
    Outcome = handle(Message, Actor, State),
    case Outcome of
        {failed, #{reason := Reason}} -> purlin_actor_asking:answer({error, {failed, Reason}});
        _ -> purlin_actor_asking:expect(undefined)
    end,
    Outcome.

handle_tied(Id, Content, Actor, State) ->
    try purlin_actor_life:deliver(Id, Content, fun(Message, Asker) -> handle_request(Asker, Message, Actor, State) end)
    catch _:Reason:Stack -> {failed, #{reason => Reason, stacktrace => Stack}}
    end.

handle(Message, #actor{handler = Handler}, State) ->
    try Handler(Message, State) of
        ok -> ok;
        {ok, _} = Changed -> Changed;
        stop -> stop;
        {error, Reason} -> {failed, #{reason => Reason, last_message => Message}};
        {stray, Why} -> report_stray(Message, {stray_message, Why});
        Other -> {failed, #{reason => {bad_return, Other}, last_message => Message}}
    catch
        _:Reason:Stack -> {failed, #{reason => Reason, last_message => Message, stacktrace => Stack}}
    end.

report_stray(Message, Reason) ->
    purlin_verdict:report_aside("ignored a message", #{actor => self(), path => own(path), reason => Reason, last_message => Message}),
    purlin_actor_asking:answer({error, {failed, Reason}}).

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
obey({adopt, Pid}, Actor, State) ->
    add_child(Pid, monitor(process, Pid, [{tag, '$child'}]), own(sink), #{tells_hub => true}),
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
    Verdict =:= escalate orelse purlin_verdict:report_settled(Failure, Record),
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
    end_life(restart, Actor, State),
    start(Actor, true).

end_life(Why, #actor{props = Props} = Actor, State) ->
    case show(Why, Actor, State) of {failed, Details} -> report_last_words(Details); _ -> ok end,
    stop_children(),
    try
        purlin_actor_life:finish(Why),
        case Props of #{terminate := Terminate} when State =/= ?NO_STATE -> Terminate(State); _ -> ok end
    catch
        _:Reason:Stack -> report_last_words(#{reason => Reason, stacktrace => Stack})
    end.

report_last_words(Details) -> purlin_verdict:report_aside("failed as it ended", Details#{actor => self(), path => own(path)}).

-spec stop(term(), #actor{}, term()) -> no_return().
stop(Reason, Actor, State) ->
    end_life(stop, Actor, State),
    _ = [signal(Watcher, {terminated, self()}) || Watcher <- maps:keys(catch_up_watchers(Actor))],
    exit(Reason).

catch_up_watchers(#actor{watchers = Watchers} = Actor) ->
    receive {?SYSTEM, {watch, Pid}} -> catch_up_watchers(Actor#actor{watchers = Watchers#{Pid => make_ref()}})
    after 0 -> Watchers
    end.
