%% The Erlang half of C++ actors and their futures. A life of an actor is a host function, which is its state.
-module(purlin_host_actor).

-export([spawn/5, props/1, refuse_box/1, reply_box/1]).
-export([ask_async/4, await_end/2, after_end/2]).
-export([follow_failures/2, stop/1]).
-compile({no_auto_import, [spawn/5]}).

-define(PROCEED, '$proceed').

%% Start gives a life. Entries are for purlin_host_directory.
-spec spawn(term(), map(), purlin_host:host_function(), purlin_host:host_function() | undefined,
            [purlin_host_directory:entry()]) -> purlin_guardian:actor().
spawn(Parent, Settings, Start, undefined, []) when Parent =:= self(), map_size(Settings) =:= 0 ->
    purlin_actor:start_child(props(Start));
spawn(Parent, Settings, Start, MapSystem, Entries) ->
    Props = maps:merge(props(Start), Settings),
    Actor = purlin_guardian:spawn(Parent, case MapSystem of
                                              undefined -> Props;
                                              _ -> Props#{map_system => purlin_host:make_fun({1, MapSystem})}
                                          end),
    purlin_host_directory:enter(Entries, purlin_guardian:pid(Actor)),
    Actor.

-spec props(purlin_host:host_function()) -> purlin_guardian:props().
props(Start) ->
    #{init => fun() -> begin_life(Start) end, handler => fun handle/2, terminate => fun purlin_host:release/1,
      batch_handler => fun purlin_host:invoke_batch/2, strategy => #{tells_hub => true}}.

begin_life(Start) ->
    Life = purlin_host:invoke(Start, [purlin_guardian:self_actor()]),
    purlin_host_feed:end_unclaimed(),
    Life.

handle({?PROCEED, Function}, Life) ->
    run_once(Function),
    purlin_host:invoke(Life, []);  % which tells whether that has stopped the actor
handle(Message, Life) ->
    purlin_host:invoke(Life, [Message]).

run_once(Function) ->
    try purlin_host:invoke(Function, []) after purlin_host:release(Function) end.

-spec refuse_box(pid() | reference()) -> ok.
refuse_box(Pid) ->
    logger:error("a C++ value cannot go to ~p on ~ts, as its type has no purlin::Convert", [Pid, node(Pid)]).

-spec reply_box(reference()) -> ok.
reply_box(Box) ->
    case purlin_actor_asking:remote_asker() of
        none -> purlin_guardian:reply(Box);
        Pid -> refuse_box(Pid), purlin_actor_asking:answer({error, {failed, boxed_message}})
    end.

%%% Futures

%% Gives a process that ends once Settle has the outcome. The request has been sent by then, so that it keeps its
%% place among the caller's messages.
-spec ask_async(purlin_guardian:actor(), purlin_actor_asking:request(), timeout(), purlin_host:host_function()) -> pid().
ask_async(Actor, Request, Timeout, Settle) ->
    Sent = alias([reply]),
    {Waiter, Monitor} = spawn_monitor(fun() ->
        Asking = purlin_actor_asking:send(Actor, Request, 0),
        Sent ! {Sent, ok},
        purlin_host:invoke(Settle, [purlin_actor_asking:await(Asking, Timeout)])
    end),
    receive
        {Sent, ok} -> demonitor(Monitor, [flush]), Waiter;
        {'DOWN', Monitor, _, _, Reason} -> unalias(Sent), error(Reason)
    end.

-spec await_end(pid(), timeout()) -> ok.
await_end(Pid, Timeout) ->
    Monitor = monitor(process, Pid),
    receive {'DOWN', Monitor, _, _, _} -> ok after Timeout -> demonitor(Monitor, [flush]), ok end.

-spec after_end(pid(), purlin_host:host_function()) -> ok.
after_end(Waiter, Function) ->
    case purlin_actor:is_actor() of
        true ->
            Id = make_ref(),
            Asker = purlin_actor_asking:asker(),
            Monitor = monitor(process, Waiter, [{tag, {'$life', Id}}]),
            purlin_actor_life:tie(Id, fun(_, Handle) -> purlin_actor_life:untie(Id), Handle({?PROCEED, Function}, Asker) end,
                                  fun(_) -> demonitor(Monitor), purlin_host:release(Function) end);
        false ->
            _ = spawn(fun() ->
                await_end(Waiter, infinity),
                purlin_host:call_back(<<"an ask">>, fun() -> run_once(Function) end)
            end),
            ok
    end.

%%% Listeners of the failure hub

%% One that throws goes on listening. That is only logged, or it would hear of itself for ever.
-spec follow_failures(pid(), fun((purlin_failure_hub:failure()) -> ok)) -> pid().
follow_failures(Guardian, Listener) ->
    Handler = fun({purlin_failure, Failure}, _) ->
                      try Listener(Failure) catch _:Why -> logger:error("a failure listener failed: ~0tP", [Why, 20]) end;
                 (subscribe, _) -> purlin_guardian:reply(purlin_failure_hub:subscribe())
              end,
    Actor = purlin_guardian:spawn(Guardian, #{name => <<"failure_listener">>, handler => Handler}),
    {ok, ok} = purlin_guardian:ask(Actor, subscribe, infinity),
    Actor.

-spec stop(pid()) -> ok.
stop(Pid) ->
    purlin_guardian:stop(Pid),
    await_end(Pid, case self() of Pid -> 0; _ -> infinity end).
