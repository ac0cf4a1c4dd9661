%% Publishes what one client sends. A subject that some node has open as a channel goes through that channel, with
%% its schema and its store. Any other goes straight to the taps that cover it, so a client opens no channel.
-module(purlin_nats_publisher).

-export([new/2, refresh/1, publish/3, forward/4, pass_on/3]).
-export_type([publisher/0]).

-include("../pubsub/purlin_channel.hrl").

-define(MAX_REMEMBERED, 1024).
-define(NO_RESPONDERS, #{headers => [{<<":status">>, <<"503">>}]}).

-record(publisher, {
    connection :: pid(),
    echo :: boolean(),
    epochs = {0, 0} :: purlin_channel_epochs:epochs(),
    %% Subjects that no node has open, with their routes unless taps have changed.
    unopened = #{} :: #{binary() => [purlin_channel_fanout:route()] | stale}
}).

-opaque publisher() :: #publisher{}.
-type refusal() :: {Subject :: binary(), Why :: iodata()}.

%% Without Echo, the connection's own subscriptions get nothing that it publishes.
-spec new(Connection :: pid(), Echo :: boolean()) -> publisher().
new(Connection, Echo) -> #publisher{connection = Connection, echo = Echo}.

%% Forgets what may no longer be true. It must follow each read, as the client may know of the change.
-spec refresh(publisher()) -> publisher().
refresh(#publisher{epochs = {Names, Taps}, unopened = Unopened} = Publisher) ->
    case purlin_channel_epochs:read() of
        {Names, Taps} -> Publisher;
        {Names, _} = Now -> Publisher#publisher{epochs = Now, unopened = maps:map(fun(_, _) -> stale end, Unopened)};
        Now -> Publisher#publisher{epochs = Now, unopened = #{}}
    end.

%% Does the publishes at the start, up to one with refusals. Gives those and the commands that are left.
-spec publish([purlin_nats_wire:command()], purlin_nats_wire:options(), publisher()) ->
    {[refusal()], [purlin_nats_wire:command()], publisher()}.
publish([{publish, Subject, Message, Count} | Commands], Options, Before) ->
    {Target, Publisher} = target(Subject, Before),
    case send(Target, Subject, Message, Count, Commands, Options, Publisher) of
        {[], Left} -> publish(Left, Options, Publisher);
        {Reasons, Left} -> {[{Subject, in_words(Reason)} || Reason <- Reasons], Left, Publisher}
    end;
publish(Commands, _Options, Publisher) ->
    {[], Commands, Publisher}.

%% Hands on a run as it is, if all of it is for the same NATS subscriptions and for nobody else. That spares making
%% a term of each message.
-spec forward(Subjects :: [binary()], pos_integer(), purlin_nats_wire:run(), publisher()) -> {boolean(), publisher()}.
forward([First | Others], Count, Run, Before) ->
    {Target, Publisher} = target(First, Before),
    case is_list(Target) andalso Target =/= [] andalso lists:all(fun is_for_clients/1, Target) of
        true ->
            {IsSame, Checked} = all_lead_to(Target, Others, Publisher),
            _ = IsSame andalso [hand_on(Route, First, Count, Run) || Route <- Target],
            {IsSame, Checked};
        false ->
            {false, Publisher}
    end.

is_for_clients({each, #tap{filter = Filter}}) -> element(1, Filter) =:= tagged;
is_for_clients({one, _, Taps}) -> lists:all(fun(Tap) -> is_for_clients({each, Tap}) end, Taps).

all_lead_to(_Routes, [], Publisher) ->
    {true, Publisher};
all_lead_to(Routes, [Subject | Subjects], Before) ->
    case target(Subject, Before) of
        {Routes, Publisher} -> all_lead_to(Routes, Subjects, Publisher);
        {_, Publisher} -> {false, Publisher}
    end.

hand_on({each, Tap}, Subject, Count, Run) ->
    Bundle = {bundle, {{purlin_nats_run, Count}, Run}},
    purlin_channel_fanout:offer(Tap, {Subject, false}, Bundle, Count, byte_size(Run));
hand_on({one, Queue, [#tap{turn = Turn} | _] = Taps}, Subject, Count, Run) ->
    Next = fun() -> {each, lists:nth(1 + atomics:add_get(Turn, 1, 1) rem length(Taps), Taps)} end,
    Refused = [Part || {InPart, Part} <- purlin_nats_wire:divide(Run, ceil(Count / length(Taps))),
                       not hand_on(Next(), Subject, InPart, Part)],
    _ = [pass_on(Own, Queue, Message) || Part <- Refused, {publish, Own, Message, _} <- purlin_nats_wire:expand(Part)],
    true.

%% Gives a queue group a message that one of its members has no use for.
-spec pass_on(Subject :: binary(), Queue :: binary(), purlin_channel_core:message()) -> ok.
pass_on(Subject, Queue, Message) ->
    Routes = [Route || {one, Group, _} = Route <- purlin_channel_fanout:routes(Subject), Group =:= Queue],
    to_taps(Routes, Subject, Message, 1).

target(Subject, #publisher{unopened = Unopened} = Publisher) ->
    case {purlin_channel_sup:lookup(Subject), Unopened} of
        {#channel{routes = Routes} = Channel, _} -> {Channel#channel{routes = audience(Routes, Publisher)}, Publisher};
        {none, #{Subject := stale}} -> remember(Subject, Publisher);
        {none, #{Subject := Routes}} -> {Routes, Publisher};
        {none, _} -> look_for(Subject, Publisher)
    end.

look_for(Subject, Publisher) ->
    case purlin_nats_wire:classify(Subject) =/= invalid andalso purlin_channel_inbox:parse(Subject) of
        false -> {{error, invalid_subject}, Publisher};
        {ok, Inbox} -> {{inbox, Inbox}, Publisher};
        error -> purlin_channel_taps:catch_up(), ask_for(Subject, Publisher)
    end.

%% A client's inbox has a new name for each reply, about which it would be a waste to ask every node.
ask_for(<<"_INBOX.", _/binary>> = Subject, Publisher) ->
    case purlin_channel_fanout:routes(Subject) of
        [] -> join(Subject, Publisher);
        Routes -> {audience(Routes, Publisher), Publisher}
    end;
ask_for(Subject, Publisher) ->
    join(Subject, Publisher).

join(Subject, Publisher) ->
    case purlin_channel_opening:join(Subject) of
        ok -> target(Subject, Publisher);
        {error, not_found} -> remember(Subject, Publisher);
        Error -> {Error, Publisher}
    end.

remember(Subject, #publisher{unopened = Unopened} = Publisher) ->
    Routes = audience(purlin_channel_fanout:routes(Subject), Publisher),
    Kept = case map_size(Unopened) < ?MAX_REMEMBERED of true -> Unopened; false -> #{} end,
    {Routes, Publisher#publisher{unopened = Kept#{Subject => Routes}}}.

audience(Routes, #publisher{echo = true}) -> Routes;
audience(Routes, #publisher{connection = Connection}) -> only(fun(Pid) -> Pid =/= Connection end, Routes).

only(IsWanted, Routes) ->
    Keep = fun
        ({each, #tap{subscriber = Pid}}) -> IsWanted(Pid);
        ({one, Group, Taps}) ->
            case [Tap || #tap{subscriber = Pid} = Tap <- Taps, IsWanted(Pid)] of
                [] -> false;
                Members -> {true, {one, Group, Members}}
            end
    end,
    lists:filtermap(Keep, Routes).

%% Gives a reason for each message that is refused, and the commands that are left.
send({error, Reason}, _Subject, _Message, Count, Commands, _Options, _Publisher) ->
    {lists:duplicate(Count, Reason), Commands};
send({inbox, Inbox}, _Subject, Message, _Count, Commands, _Options, _Publisher) ->
    _ = [purlin_channel_inbox:answer(Inbox, Payload) || Payload <- lists:sublist(payloads(Message), 1)],
    {[], Commands};
send(#channel{home = Home} = Channel, Subject, {single, Payload}, 1,
     [{publish, Subject, {single, _}, 1} | _] = Commands, _Options, _Publisher) when Home =/= none ->
    %% One sync for them all.
    {Run, Left} = lists:splitwith(fun({publish, Same, {single, _}, 1}) -> Same =:= Subject; (_) -> false end, Commands),
    Payloads = [Payload | [Next || {publish, _, {single, Next}, 1} <- Run]],
    {refusals(purlin_channel_sending:send_all(Channel, Payloads), Channel, fun() -> Payloads end), Left};
send(Target, Subject, {envelope, {_, _, ReplyTo}} = Message, 1, Commands, #{no_responders := true} = Options, Publisher)
  when ReplyTo =/= none ->
    _ = is_heard(Target) orelse tell_no_responders(ReplyTo, Publisher),
    send(Target, Subject, Message, 1, Commands, Options#{no_responders := false}, Publisher);
send(#channel{home = Home, routes = Routes} = Channel, Subject, Message, Count, Commands, Options, Publisher) ->
    case to_channel(Channel, Message, Count) of
        %% It has just been closed.
        {error, not_found} when Home =:= none -> send(Routes, Subject, Message, Count, Commands, Options, Publisher);
        Outcome -> {refusals(Outcome, Channel, fun() -> payloads(Message) end), Commands}
    end;
send(Routes, Subject, Message, Count, Commands, _Options, _Publisher) ->
    to_taps(Routes, Subject, Message, Count),
    {[], Commands}.

to_channel(Channel, Message, Count) ->
    purlin_channel_sending:send(Channel, Message, Count, purlin_channel_sending:size_of(Message), none).

to_taps(Routes, Subject, Message, Count) ->
    purlin_channel_fanout:publish(Routes, {Subject, false}, Message, Count, purlin_channel_sending:size_of(Message)).

%% A schema refuses a whole bundle if it refuses one, so they are then tried one by one.
refusals({error, Reason}, Channel, Payloads) ->
    case {Reason, Payloads()} of
        {{schema, _}, [_, _ | _] = Run} ->
            [Why || One <- Run, Why <- refusals(to_channel(Channel, {single, One}, 1), Channel, fun() -> [One] end)];
        {_, Run} ->
            [Reason || _ <- Run]
    end;
refusals(_Published, #channel{key = Key}, _Payloads) ->
    purlin_channel:notify(publish, Key),
    [].

payloads({single, Payload}) -> [Payload];
payloads({envelope, {Payload, _, _}}) -> [Payload];
payloads({bundle, {none, Lines}}) -> purlin_lines:split(Lines).

%% Whoever reads a durable channel may do so later.
is_heard(#channel{core = Core, home = Home, routes = Routes}) ->
    Home =/= none orelse purlin_channel_core:audience(Core) > 0 orelse is_heard(Routes);
is_heard(Routes) ->
    purlin_channel_fanout:reaches_anyone(Routes).

tell_no_responders(ReplyTo, #publisher{connection = Connection}) ->
    Routes = [Route || purlin_nats_wire:classify(ReplyTo) =/= invalid, Route <- purlin_channel_fanout:routes(ReplyTo)],
    Own = only(fun(Pid) -> Pid =:= Connection end, Routes),
    to_taps(Own, ReplyTo, purlin_channel_sending:message(<<>>, ?NO_RESPONDERS), 1).

in_words(invalid_subject) -> "a subject has up to 128 words, none is empty, and '>' can only be last";
in_words(Reason) -> purlin_channel:format_error(Reason).
