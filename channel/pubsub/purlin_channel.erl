%% Named publish/subscribe channels that span connected nodes. See docs/channels.md.
-module(purlin_channel).

-export([open/1, open/2, close/1, leave/1, subscribe/1, subscribe/2, unsubscribe/1, publish/2, publish/3,
         publish_lines/3, flush/2, has_subscribers/1, whereis/1, info/1, list/0, observe/1,
         format_error/1]).
-export([subscribe_pattern/1, subscribe_pattern/2, unsubscribe_pattern/1, post/3, request/3, reply/2]).
-export([start_store/1, append/2, append/3, append_all/2, ack/2, stored/0, stored/1, delete/1]).
-export([notify/2]).
-export_type([name/0, overflow/0, restart/0, options/0, subscription/0, envelope/0, reason/0, observer/0]).

-compile({no_auto_import, [whereis/1]}).

-include("purlin_channel.hrl").

-define(DEFAULT_MAX_PENDING, 10000).
%% Small, so that a slow member leaves the work to the others.
-define(DEFAULT_MAX_UNACKNOWLEDGED, 256).
-define(CLOSE_PATIENCE_MS, 5000).
-define(OBSERVER, purlin_channel_observer).

-type name() :: atom() | binary().
-type overflow() :: block | drop | disconnect.
-type restart() :: {one_for_one, non_neg_integer()} | never.
-type options() :: #{schema => binary(), restart => restart(), slow_node => block | drop,
                     durable => boolean() | node(), retain => #{bytes | seconds => pos_integer()},
                     key_seconds => pos_integer()}.
-type subscription() :: #{max_pending => pos_integer(), overflow => overflow(), bundles => boolean(),
                          envelopes => boolean(), group => binary(), from => start | purlin_store:offset(),
                          consumer => binary()}.
-type envelope() :: #{reply_to => binary(), headers => [{binary(), binary()}]}.
-type reason() :: not_found | {schema, binary()} | restart_disabled | {bad_option, term()}
                | {restart_budget_exhausted, non_neg_integer()} | {payload_too_large, pos_integer()}
                | {bad_pattern, binary()} | not_durable | no_home | {several_homes, [node()]}
                | {no_store | other_home | home_away, node()} | {store, Why :: binary()} | not_subscribed
                | {bad_offset, purlin_store:offset()}.
-type observer() :: fun((subscribe | unsubscribe | publish, Name :: binary()) -> term()).

-spec open(name()) -> ok | {error, reason()}.
open(Name) -> open(Name, #{}).

%% Opening an open channel changes nothing, except to give it a schema if it has none, to make it durable, or to
%% change what its home retains.
-spec open(name(), options()) -> ok | {error, reason()}.
open(Name, Options) ->
    Key = key(Name),
    checked(Options, open, fun() -> purlin_channel_opening:open(Key, Options) end).

%% Closes the channel on every connected node. Subscribers first get what has been published. What is stored stays.
-spec close(name()) -> ok.
close(Name) ->
    %% The members of its groups are dismissed by a shorter way than their messages take.
    Taps = purlin_channel_fanout:cores([Route || {one, _, _} = Route <- purlin_channel_fanout:routes(key(Name))]),
    _ = purlin_channel_relay:await_acknowledged(Taps, ?CLOSE_PATIENCE_MS),
    leave(Name),
    purlin_channel_peers:close(key(Name)).

%% Closes the channel on this node only.
-spec leave(name()) -> ok.
leave(Name) -> purlin_channel_sup:close(key(Name)).

-spec subscribe(name()) -> ok | {error, reason()}.
subscribe(Name) -> subscribe(Name, #{}).

-spec subscribe(name(), subscription()) -> ok | {error, reason()}.
subscribe(Name, Options) ->
    checked(Options, subscribe, fun() ->
        with_channel(Name, fun(#channel{key = Key} = Channel) -> notified(subscribe, Key, enrol(Channel, Name, Options)) end)
    end).

-spec unsubscribe(name()) -> ok.
unsubscribe(Name) ->
    Key = key(Name),
    case purlin_channel_sup:unsubscribe(Key, self(), unsubscribed) orelse leave_group(Key) of
        true -> notify(unsubscribe, Key);
        false -> ok
    end.

-spec subscribe_pattern(name()) -> ok | {error, reason()}.
subscribe_pattern(Pattern) -> subscribe_pattern(Pattern, #{}).

%% Messages come with their channel's name as a binary, and reports with Pattern. It takes no `from` or `consumer`.
-spec subscribe_pattern(name(), subscription()) -> ok | {error, reason()}.
subscribe_pattern(Pattern, Options) ->
    checked(Options, subscribe_pattern, fun() ->
        case purlin_channel_pattern:is_valid(key(Pattern)) of
            true -> notified(subscribe, key(Pattern), add_tap({pattern, key(Pattern)}, Pattern, Options));
            false -> {error, {bad_pattern, key(Pattern)}}
        end
    end).

-spec unsubscribe_pattern(name()) -> ok.
unsubscribe_pattern(Pattern) ->
    case purlin_channel_taps:remove({pattern, key(Pattern)}) of
        true -> notify(unsubscribe, key(Pattern));
        false -> ok
    end.

%% Waits while a subscriber with `overflow => block` is full, and on a durable channel until the message is synced.
-spec publish(name(), term()) -> ok | {error, reason()}.
publish(Name, Payload) ->
    Bytes = if is_binary(Payload) -> byte_size(Payload); true -> erlang:external_size(Payload) end,
    case Bytes =< ?MAX_PAYLOAD_BYTES andalso purlin_channel_core:publish_again(Name, Payload, Bytes) of
        true -> notify(publish, Name);
        false -> send(Name, {single, Payload}, 1, Bytes)
    end.

-spec publish(name(), term(), envelope()) -> ok | {error, reason()}.
publish(Name, Payload, Envelope) ->
    checked(Envelope, publish, fun() ->
        Message = purlin_channel_sending:message(Payload, Envelope),
        send(Name, Message, 1, purlin_channel_sending:size_of(Message))
    end).

%% As publish/3, to any name: if no node has it open, it goes to the patterns that match, or is the reply to a request.
-spec post(name(), term(), envelope()) -> ok | {error, reason()}.
post(Name, Payload, Envelope) ->
    case purlin_channel_inbox:parse(key(Name)) of
        {ok, Inbox} ->
            purlin_channel_inbox:answer(Inbox, Payload);
        error ->
            case publish(Name, Payload, Envelope) of
                {error, not_found} ->
                    purlin_channel_taps:catch_up(),
                    purlin_channel_sending:send_to_taps(key(Name), purlin_channel_sending:message(Payload, Envelope));
                Outcome ->
                    Outcome
            end
    end.

%% Gives the first reply. Subscribers get {purlin_channel_request, Name, ReplyTo, Payload}, and call reply/2.
-spec request(name(), term(), timeout()) -> {ok, Reply :: term()} | {error, timeout | no_subscribers | reason()}.
request(Name, Payload, Timeout) when Timeout =:= infinity; is_integer(Timeout), Timeout >= 0 ->
    Key = key(Name),
    %% Another process publishes, so that the timeout holds even while a full subscriber blocks that.
    Alias = alias([reply]),
    {Publisher, Monitor} = spawn_monitor(fun() -> exit(ask(Key, Payload, purlin_channel_inbox:name(Alias))) end),
    Outcome =
        receive
            {Alias, Reply} -> {ok, Reply};
            {'DOWN', Monitor, process, _, {error, _} = Error} -> Error
        after Timeout ->
            exit(Publisher, kill),
            {error, timeout}
        end,
    demonitor(Monitor, [flush]),
    unalias(Alias),
    receive {Alias, _Late} -> Outcome after 0 -> Outcome end.

-spec reply(ReplyTo :: binary(), term()) -> ok | {error, reason()}.
reply(ReplyTo, Reply) -> post(ReplyTo, Reply, #{}).

%% Makes this node a home for durable channels, as `purlin node --data` does.
-spec start_store(file:name_all()) -> ok | {error, Why :: binary()}.
start_store(Folder) ->
    purlin_channel_sup:ensure_started(),
    case purlin_store:start(Folder) of ok -> purlin_channel_homes:announce([node() | nodes()]); Error -> Error end.

-spec append(name(), term()) -> {ok, purlin_store:offset()} | {error, reason()}.
append(Name, Payload) -> append(Name, Payload, #{}).

%% As publish/3 on a durable channel. A message whose key is known is not stored again, and has its first offset.
-spec append(name(), term(), #{key => binary(), reply_to => binary(), headers => [{binary(), binary()}]}) ->
    {ok, purlin_store:offset()} | {error, reason()}.
append(Name, Payload, Options) ->
    checked(Options, append, fun() ->
        Message = purlin_channel_sending:message(Payload, maps:remove(key, Options)),
        with_durable(Name, fun(Channel) ->
            purlin_channel_sending:send(Channel, Message, 1, purlin_channel_sending:size_of(Message), maps:get(key, Options, none))
        end)
    end).

%% Stores all or none, with one sync, and gives the offset of the first.
-spec append_all(name(), [term(), ...]) -> {ok, purlin_store:offset()} | {error, reason()}.
append_all(Name, [_ | _] = Payloads) ->
    with_durable(Name, fun(Channel) -> purlin_channel_sending:send_all(Channel, Payloads) end).

%% For the subscriber to call. Returns once that is stored. A consumer acknowledges all earlier offsets too.
-spec ack(name(), purlin_store:offset() | [purlin_store:offset()]) -> ok | {error, reason()}.
ack(Name, Offsets) when is_list(Offsets) ->
    lists:all(fun(Offset) -> is_integer(Offset) andalso Offset >= 0 end, Offsets) orelse error(badarg, [Name, Offsets]),
    purlin_channel_reader:acknowledge(key(Name), Offsets);
ack(Name, Offset) ->
    ack(Name, [Offset]).

%% The durable channels of every connected home.
-spec stored() -> [purlin_store:info()].
stored() -> [Info || Home <- purlin_store:homes(), {ok, Infos} <- [purlin_store:list(Home)], Info <- Infos].

-spec stored(name()) -> {ok, purlin_store:info()} | {error, reason()}.
stored(Name) -> with_home(Name, fun purlin_store:info/2).

%% Removes a durable channel's messages and positions, and closes it.
-spec delete(name()) -> ok | {error, reason()}.
delete(Name) ->
    case with_home(Name, fun purlin_store:delete/2) of ok -> close(Name); Error -> Error end.

%% Publishes each line of Lines, which ends in a newline, at the cost of one message. A subscriber gets
%% `Line` if Label is `none`, else `{Label, Line}`. One with `bundles => true` may instead get
%% `{purlin_channel_bundle, Name, {Label, Lines}}`. If the schema refuses a line, none is published.
-spec publish_lines(name(), term(), binary()) -> ok | {error, reason()}.
publish_lines(_Name, _Label, <<>>) ->
    ok;
publish_lines(Name, Label, Lines) when binary_part(Lines, byte_size(Lines), -1) =:= <<"\n">> ->
    send(Name, {bundle, {Label, Lines}}, purlin_lines:count(Lines), byte_size(Lines) - 1).

%% Waits until other nodes have handed their subscribers all that this node published before the call.
%% `lost` counts what lost nodes never acknowledged, since the channel was opened.
-spec flush(name(), timeout()) -> ok | {error, timeout | not_found | {lost, pos_integer()}}.
flush(Name, Timeout) ->
    case purlin_channel_sup:lookup(key(Name)) of
        #channel{core = Core, routes = Routes} ->
            case {purlin_channel_relay:await_acknowledged([Core | purlin_channel_fanout:cores(Routes)], Timeout), info(Name)} of
                {ok, #{lost := Lost}} when Lost > 0 -> {error, {lost, Lost}};
                {Outcome, _} -> Outcome
            end;
        none ->
            {error, not_found}
    end.

%% Whether a publish would reach anyone, on any node.
-spec has_subscribers(name()) -> boolean().
has_subscribers(Name) ->
    case purlin_channel_sup:lookup(key(Name)) of
        #channel{core = Core, routes = Routes} ->
            purlin_channel_core:audience(Core) > 0 orelse purlin_channel_fanout:reaches_anyone(Routes);
        none ->
            purlin_channel_fanout:reaches_anyone(purlin_channel_fanout:routes(key(Name)))
    end.

%% This node's channel actor. Looking is not a use, so it restarts nothing.
-spec whereis(name()) -> pid() | undefined.
whereis(Name) ->
    case purlin_channel_sup:lookup(key(Name)) of
        #channel{actor = Actor} when is_pid(Actor) ->
            case is_process_alive(Actor) of true -> Actor; false -> undefined end;
        _ ->
            undefined
    end.

%% This node's counts.
-spec info(name()) -> #{subscribers := non_neg_integer(), restarts := non_neg_integer(), _ => _}
                    | {error, not_found}.
info(Name) -> purlin_channel_sup:info(key(Name)).

%% The info/1 of each channel that is open on this node, with the longest subscriber's mailbox as `pending`.
-spec list() -> [map()].
list() ->
    [Info#{pending => lists:max([0 | [purlin_mailbox:length(Pid) || Pid <- Subscribers]])}
     || {#{name := Key} = Info, Subscribers} <- purlin_channel_sup:list(), not purlin_channel_taps:is_tap(Key)].

%% Installs this node's observer, unless it has one. It runs in the process that caused the event.
-spec observe(observer()) -> ok | {error, already_installed}.
observe(Observer) when is_function(Observer, 2) ->
    purlin_channel_sup:exclusively(fun() ->
        case persistent_term:get(?OBSERVER, none) of
            none -> persistent_term:put(?OBSERVER, Observer);
            _ -> {error, already_installed}
        end
    end).

-spec format_error(term()) -> binary().
format_error(Reason) -> purlin_channel_errors:format(Reason).

key(Name) when is_atom(Name) -> atom_to_binary(Name);
key(Name) when is_binary(Name) -> Name.

checked(Options, Use, Continue) ->
    case purlin_channel_options:check(Use, Options) of ok -> Continue(); Error -> Error end.

%% A channel that only other nodes have open is opened here too, with their options.
with_channel(Name, Use) ->
    Key = key(Name),
    case purlin_channel_sup:lookup(Key) of
        #channel{} = Channel -> Use(Channel);
        none -> case purlin_channel_opening:join(Key) of ok -> with_channel(Key, Use); Error -> Error end
    end.

with_durable(Name, Append) ->
    with_channel(Name, fun
        (#channel{home = none}) -> {error, not_durable};
        (#channel{key = Key} = Channel) ->
            case Append(Channel) of {ok, _} = Stored -> notify(publish, Key), Stored; Error -> Error end
    end).

%% It leaves a closed channel closed.
with_home(Name, Use) ->
    Key = key(Name),
    case purlin_channel_sup:lookup(Key) of
        #channel{home = none} -> {error, not_durable};
        #channel{home = Home} -> Use(Home, Key);
        none ->
            case purlin_channel_peers:find(Key) of
                {ok, #{durable := Home}} -> Use(Home, Key);
                {ok, _} -> {error, not_durable};
                error -> {error, not_found}
            end
    end.

enrol(#channel{home = none}, _Name, Options) when is_map_key(from, Options); is_map_key(consumer, Options) ->
    {error, not_durable};
enrol(#channel{key = Key, home = none}, Name, #{group := _} = Options) ->
    _ = purlin_channel_sup:unsubscribe(Key, self(), unsubscribed),
    add_tap({name, Key}, Name, Options);
enrol(#channel{key = Key, home = Home}, Name, Options) ->
    _ = leave_group(Key),
    case Options of
        #{group := _} ->
            Limited = maps:merge(#{max_pending => ?DEFAULT_MAX_UNACKNOWLEDGED}, Options),
            purlin_channel_reader:subscribe(Key, Name, Home, with_defaults(Limited));
        _ when is_map_key(from, Options); is_map_key(consumer, Options) ->
            purlin_channel_reader:subscribe(Key, Name, Home, with_defaults(Options));
        _ ->
            case purlin_channel_sup:subscribe(Key, self(), Name, with_defaults(Options)) of
                {ok, Inlet} -> report_silent(purlin_channel_peers:announce(Key, Inlet), Name);
                Error -> Error
            end
    end.

add_tap(Filter, Name, Options) ->
    report_silent(purlin_channel_taps:add(Filter, Name, maps:get(group, Options, none), with_defaults(Options)), Name).

leave_group(Key) ->
    lists:member(self(), purlin_channel_taps:members(Key)) andalso purlin_channel_taps:remove({name, Key}).

with_defaults(Options) ->
    maps:merge(#{max_pending => ?DEFAULT_MAX_PENDING, overflow => block, bundles => false, envelopes => false}, Options).

report_silent(Nodes, Name) ->
    lists:foreach(fun(Node) ->
        logger:warning("node ~ts did not answer; what it publishes on ~ts is missed until it does",
                       [Node, purlin_channel_errors:text(key(Name))]),
        self() ! {purlin_channel_gap, Name, Node}
    end, Nodes).

send(Name, Message, Count, Bytes) ->
    with_channel(Name, fun(#channel{core = Core} = Channel) ->
        case purlin_channel_sending:send(Channel, Message, Count, Bytes, none) of
            {error, _} = Error -> Error;
            _ -> purlin_channel_core:remember(Core, Name), notify(publish, Name)
        end
    end).

%% Whoever reads a durable channel may do so later.
ask(Key, Payload, ReplyTo) ->
    IsDurable = with_channel(Key, fun(#channel{home = Home}) -> Home =/= none end),
    _ = IsDurable =:= {error, not_found} andalso purlin_channel_taps:catch_up(),
    case IsDurable =:= true orelse has_subscribers(Key) of
        true -> post(Key, Payload, #{reply_to => ReplyTo});
        false -> {error, no_subscribers}
    end.

notified(Event, Key, ok) -> notify(Event, Key);
notified(_Event, _Key, Error) -> Error.

%% Calls the observer. For Purlin's own modules.
-spec notify(subscribe | unsubscribe | publish, name()) -> ok.
notify(Event, Name) ->
    case persistent_term:get(?OBSERVER, none) of
        none -> ok;
        Observer ->
            try Observer(Event, key(Name)) of
                _ -> ok
            catch
                Class:Reason -> logger:error("The channel observer failed: ~tp", [{Class, Reason}])
            end
    end.
