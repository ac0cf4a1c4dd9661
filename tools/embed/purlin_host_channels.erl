%% What the process behind a purlin::Subscription does. Only a subscriber may acknowledge, so it does that for
%% the host, even while it waits for a message.
-module(purlin_host_channels).

-export([next/1, listen/2, deliver_to/1, ack/3, event/1]).
-export_type([event/0]).

-type event() :: {message | dropped | gap | closed | damaged, Channel :: binary(), Value :: term(),
                  Envelope :: map(), Subscriber :: pid()}.

-spec next(timeout()) -> event() | timeout.
next(Timeout) ->
    Start = erlang:monotonic_time(millisecond),
    receive
        {purlin_host, Alias, {purlin_channel, ack, _} = Call} ->
            purlin_host:answer(Alias, Call),
            next(case Timeout of
                     infinity -> infinity;
                     _ -> max(0, Start + Timeout - erlang:monotonic_time(millisecond))
                 end);
        Message when element(1, Message) =/= purlin_host ->
            case event(Message) of none -> next(Timeout); Event -> Event end
    after Timeout -> timeout
    end.

-spec listen(pid(), fun((event()) -> term())) -> ok.
listen(Subscriber, Callback) ->
    purlin_process:send_control(Subscriber, {purlin_host, self(), {?MODULE, deliver_to, [Callback]}}).

-spec deliver_to(fun((event()) -> term())) -> no_return().
deliver_to(Callback) ->
    receive
        {purlin_host, Alias, Call} -> purlin_host:answer(Alias, Call);
        Message -> call_back(Callback, event(Message))
    end,
    deliver_to(Callback).

call_back(_Callback, none) ->
    ok;
call_back(Callback, {_, Channel, _, _, _} = Event) ->
    purlin_host:call_back(Channel, fun() -> Callback(Event) end).

-spec ack(pid(), binary(), [purlin_store:offset()]) -> ok | {error, purlin_channel:reason()}.
ack(Subscriber, Channel, Offsets) ->
    try purlin_host:call_in(Subscriber, purlin_channel, ack, [Channel, Offsets])
    catch exit:_ -> {error, not_subscribed}
    end.

%% These subscribers take envelopes, so a request comes as one.
-spec event(term()) -> event() | none.
event({purlin_channel, Name, Payload}) -> {message, Name, Payload, #{}, self()};
event({purlin_channel_record, Name, Offset, Payload}) -> {message, Name, Payload, #{offset => Offset}, self()};
event({purlin_channel_envelope, Name, Payload, Envelope}) -> {message, Name, Payload, Envelope, self()};
event({purlin_channel_dropped, Name, Count}) -> {dropped, Name, Count, #{}, self()};
event({purlin_channel_gap, Name, Node}) -> {gap, Name, Node, #{}, self()};
event({purlin_channel_closed, Name, Why}) -> {closed, Name, Why, #{}, self()};
event({purlin_channel_damaged, Name, Where}) -> {damaged, Name, Where, #{}, self()};
event(_Other) -> none.
