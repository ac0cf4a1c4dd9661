%% Relays one rank's events to the job's client, in order, from the rank's node. It keeps nothing that
%% matters: a new forwarder, like one whose link has come back, asks the client where to resume.
%%
%% To the client: {rank, Rank, Message}, with these messages.
%%   {hello, Forwarder}            asks for {welcome, Next, Barrier, Answers}
%%   {events, First, Events}       are in time answered by {acknowledged, Upto}
%%   {flushed, Version, Next}      answers {barrier, Version, Streaming}, behind the events that it covers
%%   heartbeat
-module(purlin_log_forwarder).

-export([start_link/1]).
-export([init/1]).

-define(HEARTBEAT_MS, 1000).
%% After a few lines, more are given this long to join the next batch.
-define(BATCH_MS, 2).
-define(PREVIEW_MS, 1000).
%% An unfinished line that rests this long is taken for a prompt.
-define(PROMPT_MS, 40).
%% How long a background child may go on writing after the rank has exited.
-define(LINGER_MS, 300).
-define(REATTACH_MS, 100).

-type plan() :: #{job := binary(), rank := non_neg_integer(), capture := purlin_log_capture:capture(),
                  client := pid(), host := pid()}.

-record(state, {
    rank :: non_neg_integer(),
    capture :: purlin_log_capture:capture(),
    client :: pid(),
    %% The number of the first event that the client has not been sent, while it is known.
    next = detached :: non_neg_integer() | detached,
    timers = #{} :: #{atom() => reference()}
}).

-spec start_link(plan()) -> pid().
start_link(Plan) -> proc_lib:spawn_link(?MODULE, init, [Plan]).

-spec init(plan()) -> ok.
init(#{job := Job, rank := Rank, capture := Capture, client := Client, host := Host}) ->
    ok = purlin_groups:join({job, Job}, self()),
    _ = monitor(process, Host, [{tag, host_down}]),
    State = #state{rank = Rank, capture = Capture, client = Client},
    advance(pump(on_timer(heartbeat, on_timer(attach, State)))).

loop(#state{capture = Capture, timers = Timers} = State) ->
    receive
        readable ->
            advance(pump(State));
        {acknowledged, Upto} ->
            purlin_log_capture:acknowledge(Capture, Upto),
            advance(pump(State));
        {barrier, Version, Streaming} ->
            advance(flush(Version, Streaming, State));
        {answer, Request, Frame} ->
            purlin_log_capture:answer(Capture, Request, Frame),
            advance(pump(State));
        {welcome, Next, Barrier, Answers} ->
            _ = [self() ! Message || Message <- [Barrier || Barrier =/= none] ++ Answers],
            advance(State#state{next = Next});
        {timeout, Timer, Job} when map_get(Job, Timers) =:= Timer ->
            advance(on_timer(Job, State#state{timers = maps:remove(Job, Timers)}));
        {client_down, _, process, _, noconnection} ->
            loop(schedule(attach, ?REATTACH_MS, State#state{next = detached}));
        {host_down, _, process, _, _} ->
            purlin_log_capture:signal(Capture, sigkill),
            purlin_log_capture:close(Capture);
        _Other ->
            loop(State)
    end.

%% Sends what is new, and acts on the state that the rank is now in.
advance(#state{capture = Capture} = Before) ->
    {Phase, Unfinished} = purlin_log_capture:status(Capture),
    State = lists:foldl(fun(preview, Acc) -> schedule(preview, ?PREVIEW_MS, Acc);
                           (prompt, Acc) -> schedule(prompt, ?PROMPT_MS, Acc)
                        end, send_events(Before), Unfinished),
    case Phase of
        done -> ok;
        exited -> advance(conclude(State));
        lingering -> loop(schedule(conclude, ?LINGER_MS, State));
        _ -> loop(State)
    end.

pump(#state{timers = #{pump := _}} = State) ->
    State;
pump(#state{capture = Capture} = State) ->
    case purlin_log_capture:read(Capture, some) of
        trickle ->
            schedule(pump, ?BATCH_MS, State);
        flood ->
            %% By a message, so that barriers and acknowledgements get their turn.
            Turn = make_ref(),
            self() ! {timeout, Turn, pump},
            State#state{timers = (State#state.timers)#{pump => Turn}};
        idle ->
            purlin_log_capture:watch(Capture),
            State
    end.

conclude(#state{capture = Capture, timers = Timers} = State) ->
    _ = purlin_log_capture:read(Capture, last),
    pump(State#state{timers = maps:remove(conclude, Timers)}).

flush(Version, Streaming, #state{capture = Capture} = Before) ->
    _ = purlin_log_capture:read(Capture, all),
    purlin_log_capture:set_streaming(Capture, Streaming),
    #state{next = Next} = State = send_events(Before),
    _ = is_integer(Next) andalso tell({flushed, Version, Next}, State),
    pump(State).

on_timer(pump, State) ->
    pump(State);
on_timer(conclude, State) ->
    conclude(State);
on_timer(Unfinished, #state{capture = Capture} = State) when Unfinished =:= preview; Unfinished =:= prompt ->
    _ = purlin_log_capture:read(Capture, Unfinished),
    State;
on_timer(heartbeat, State) ->
    tell(heartbeat, State),
    schedule(heartbeat, ?HEARTBEAT_MS, State);
on_timer(attach, #state{client = Client} = State) ->
    %% It is the client that reconnects: a launcher need not be listening.
    case lists:member(node(Client), nodes([this, connected])) of
        true ->
            _ = monitor(process, Client, [{tag, client_down}]),
            tell({hello, self()}, State),
            State;
        false ->
            schedule(attach, ?REATTACH_MS, State)
    end.

schedule(Job, _Milliseconds, #state{timers = Timers} = State) when is_map_key(Job, Timers) ->
    State;
schedule(Job, Milliseconds, #state{timers = Timers} = State) ->
    State#state{timers = Timers#{Job => erlang:start_timer(Milliseconds, self(), Job)}}.

send_events(#state{next = detached} = State) ->
    State;
send_events(#state{capture = Capture, next = Next} = State) ->
    case purlin_log_capture:events(Capture, Next) of
        [] ->
            State;
        Events ->
            tell({events, Next, Events}, State),
            State#state{next = Next + length(Events)}
    end.

tell(Message, #state{client = Client, rank = Rank}) ->
    _ = erlang:send(Client, {rank, Rank, Message}, [noconnect]),
    ok.
