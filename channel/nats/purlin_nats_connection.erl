%% One client's connection: the subscriber of all its subscriptions, so that it gets messages in the order in
%% which they were published. It never waits long for the client; its reader and its writer do.
-module(purlin_nats_connection).

-export([start_link/1, serve/3, evict/1]).
-export([init/2]).
-export_type([request/0]).

-include("purlin_nats.hrl").

-define(MAX_UNANSWERED_PINGS, 2).
%% How long a client that is cut off has to read why; and a stranger, or any client of a node that is stopping.
-define(LINGER_MS, 60000).
-define(BRIEF_LINGER_MS, 3000).

%% What the reader asks. A command comes with what to say if it succeeds.
-type request() :: {welcome, TakesHeaders :: boolean()} | {say, binary()} | {close, Why :: iodata()}
                 | {purlin_nats_wire:command(), Acknowledgement :: binary()}.

-record(state, {
    supervisor :: pid(),
    socket :: gen_tcp:socket(),
    reader :: pid(),
    limits :: purlin_nats:limits(),
    is_welcome = false :: boolean(),
    takes_headers = false :: boolean(),
    unanswered_pings = 0 :: non_neg_integer()
}).

-spec start_link(#gateway{}) -> {ok, pid()}.
start_link(Gateway) -> {ok, proc_lib:spawn_link(?MODULE, init, [self(), Gateway])}.

%% For the socket's owner.
-spec serve(pid(), gen_tcp:socket(), room | full) -> ok.
serve(Connection, Socket, Room) ->
    _ = gen_tcp:controlling_process(Socket, Connection) =:= ok orelse gen_tcp:close(Socket),
    Connection ! {serve, Socket, Room},
    ok.

%% Ends it, unless its client has logged in.
-spec evict(pid()) -> ok.
evict(Connection) ->
    Connection ! evict,
    ok.

-spec init(Supervisor :: pid(), #gateway{}) -> no_return().
init(Supervisor, #gateway{limits = #{login_ms := LoginMs} = Limits} = Gateway) ->
    {Socket, Room} = receive {serve, Given, Verdict} -> {Given, Verdict} after ?LINGER_MS -> exit(shutdown) end,
    process_flag(trap_exit, true),
    Connection = self(),
    Reader = proc_lib:spawn_link(fun() -> receive go -> purlin_nats_reader:run(Connection, Socket, Gateway) end end),
    _ = gen_tcp:controlling_process(Socket, Reader),
    Reader ! go,
    erlang:send_after(LoginMs, self(), login_time),
    State = #state{supervisor = Supervisor, socket = Socket, reader = Reader, limits = Limits},
    receive
        {transport, Transport} ->
            Output = purlin_nats_output:new(Transport, Limits),
            Room =:= full andalso close("Maximum Connections Exceeded", Output, State),
            loop(purlin_nats_subscriptions:new(Limits), Output, State);
        login_time when Gateway#gateway.tls =/= none ->
            exit(shutdown);
        Stop when Stop =:= evict; element(1, Stop) =:= 'EXIT' ->
            exit(shutdown)
    end.

loop(Subscriptions, Output, State) ->
    receive
        Message -> handle(Message, Subscriptions, Output, State)
    after 0 ->
        Flushed = purlin_nats_output:flush(Output),
        receive Message -> handle(Message, Subscriptions, Flushed, State) end
    end.

handle(Message, Subscriptions, Output, State)
  when element(1, Message) =:= purlin_channel; element(1, Message) =:= purlin_channel_envelope;
       element(1, Message) =:= purlin_channel_bundle ->
    {Counted, Added} = purlin_nats_delivery:deliver(Message, State#state.takes_headers, {Subscriptions, Output}),
    loop(Counted, unless_slow(Added, State), State);
handle(written, Subscriptions, Output, State) ->
    loop(Subscriptions, purlin_nats_output:on_written(Output), State);
handle({requests, Requests}, Subscriptions, Output, #state{reader = Reader} = State) ->
    {Answers, {Changed, Next}} = lists:mapfoldl(fun answer/2, {Subscriptions, State}, Requests),
    %% They go behind the messages that have come meanwhile, which a PONG after an UNSUB must follow.
    self() ! {answers, Answers},
    Reader ! case lists:keymember(close, 1, Answers) of true -> closing; false -> done end,
    loop(Changed, Output, Next);
handle({answers, []}, Subscriptions, Output, State) ->
    loop(Subscriptions, Output, State);
handle({answers, [{close, Why} | _]}, _Subscriptions, Output, State) ->
    close(Why, Output, State);
handle({answers, [{forget, Tag, Text} | Answers]}, Subscriptions, Output, State) ->
    handle({answers, [Text | Answers]}, purlin_nats_subscriptions:forget(Tag, Subscriptions), Output, State);
handle({answers, [Text | Answers]}, Subscriptions, Output, State) ->
    handle({answers, Answers}, Subscriptions, say(Text, Output, State), State);
handle({progress, Writes}, Subscriptions, Output, State) ->
    loop(Subscriptions, unless_slow(purlin_nats_output:check_progress(Writes, Output), State), State);
handle(ping_time, _Subscriptions, Output, #state{unanswered_pings = ?MAX_UNANSWERED_PINGS} = State) ->
    close("Stale Connection", Output, State);
handle(ping_time, Subscriptions, Output, #state{unanswered_pings = Pings} = State) ->
    loop(Subscriptions, say(<<"PING\r\n">>, Output, State), await_ping_time(State#state{unanswered_pings = Pings + 1}));
handle(login_time, _Subscriptions, Output, #state{is_welcome = false} = State) ->
    close("Authentication Timeout", Output, State);
handle(evict, _Subscriptions, _Output, #state{is_welcome = false}) ->
    exit(shutdown);
handle(end_of_input, _Subscriptions, Output, State) ->
    self() ! end_of_input,
    finish(Output, ?LINGER_MS, State);
handle({purlin_channel_closed, _Subject, _Why}, _Subscriptions, Output, State) ->
    %% The node is stopping, or has lost its channels. A client that dials again subscribes again.
    finish(Output, ?BRIEF_LINGER_MS, State);
handle({purlin_channel_dropped, Subject, Count}, Subscriptions, Output, State) ->
    logger:warning("a NATS client missed ~b messages of ~0tp", [Count, Subject]),
    loop(Subscriptions, Output, State);
handle({'EXIT', Supervisor, _Reason} = Exit, _Subscriptions, Output, #state{supervisor = Supervisor} = State) ->
    self() ! Exit,
    finish(Output, ?BRIEF_LINGER_MS, State);
handle({'EXIT', Pid, _Reason}, _Subscriptions, _Output, State) when is_pid(Pid) ->
    hang_up(State);
handle(_Other, Subscriptions, Output, State) ->
    loop(Subscriptions, Output, State).

answer({say, Text}, Context) ->
    {Text, Context};
answer({close, Why}, Context) ->
    {{close, Why}, Context};
answer({welcome, Headers}, {Subscriptions, #state{is_welcome = false} = State}) ->
    purlin_nats_listener:welcome(),
    answer({welcome, Headers}, {Subscriptions, await_ping_time(State#state{is_welcome = true})});
answer({welcome, Headers}, {Subscriptions, State}) ->
    {<<>>, {Subscriptions, State#state{takes_headers = Headers}}};
answer({pong, _}, {Subscriptions, State}) ->
    {<<>>, {Subscriptions, State#state{unanswered_pings = 0}}};
answer({{subscribe, Sid, Subject, Queue}, Acknowledgement}, {Subscriptions, State}) ->
    case purlin_nats_subscriptions:add(Sid, Subject, Queue, Subscriptions) of
        {ok, Added} -> {Acknowledgement, {Added, State}};
        {error, Why} -> {purlin_nats_wire:error_line(Why), {Subscriptions, State}}
    end;
answer({{unsubscribe, Sid, Limit}, Acknowledgement}, {Subscriptions, State}) ->
    case purlin_nats_subscriptions:limit(Sid, Limit, Subscriptions) of
        {ok, Limited} -> {Acknowledgement, {Limited, State}};
        {ended, Tag, Left} -> {{forget, Tag, Acknowledgement}, {Left, State}}
    end.

await_ping_time(#state{limits = #{ping_ms := Interval}} = State) ->
    erlang:send_after(Interval, self(), ping_time),
    State.

say(<<>>, Output, _State) -> Output;
say(Text, Output, State) -> unless_slow(purlin_nats_output:add(Text, byte_size(Text), Output), State).

unless_slow(Output, #state{socket = Socket} = State) ->
    case purlin_nats_output:is_slow(Output) of
        true ->
            _ = [logger:warning("cut off the NATS client at ~s:~b, a slow consumer", [inet:ntoa(Address), Port])
                 || {ok, {Address, Port}} <- [inet:peername(Socket)]],
            close("Slow Consumer", Output, State);
        false ->
            Output
    end.

-spec close(iodata(), purlin_nats_output:output(), #state{}) -> no_return().
close(Why, Output, #state{is_welcome = IsWelcome} = State) ->
    Linger = case IsWelcome of true -> ?LINGER_MS; false -> ?BRIEF_LINGER_MS end,
    finish(purlin_nats_output:add_last(purlin_nats_wire:error_line(Why), Output), Linger, State).

%% Ends once all is written and the client has hung up, or after Linger.
-spec finish(purlin_nats_output:output(), timeout(), #state{}) -> no_return().
finish(Output, Linger, #state{reader = Reader} = State) ->
    Reader ! closing,
    Writer = purlin_nats_output:finish(Output),
    erlang:send_after(Linger, self(), give_up),
    purlin_channel_taps:remove_all(),
    linger([{'EXIT', Writer, normal}, end_of_input], State).

linger([], State) ->
    hang_up(State);
linger(Awaited, #state{supervisor = Supervisor} = State) ->
    receive
        {'EXIT', Supervisor, _} ->
            erlang:send_after(?BRIEF_LINGER_MS, self(), give_up),
            linger(lists:delete(end_of_input, Awaited), State);
        {'EXIT', _, Reason} when Reason =/= normal -> hang_up(State);
        evict when not State#state.is_welcome -> hang_up(State);
        give_up -> hang_up(State);
        Message -> linger(lists:delete(Message, Awaited), State)
    after ?BRIEF_LINGER_MS ->
        garbage_collect(),
        linger(Awaited, State)
    end.

%% A socket that is merely closed would stay until its output is read.
-spec hang_up(#state{}) -> no_return().
hang_up(#state{socket = Socket}) ->
    _ = inet:getstat(Socket, [send_pend]) =:= {ok, [{send_pend, 0}]} orelse inet:setopts(Socket, [{linger, {true, 0}}]),
    exit(shutdown).
