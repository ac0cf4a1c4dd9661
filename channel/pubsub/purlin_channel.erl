%% Named publish/subscribe channels that span connected nodes. See docs/channels.md.
-module(purlin_channel).

-export([open/1, open/2, close/1, leave/1, subscribe/1, subscribe/2, unsubscribe/1, publish/2,
         publish_lines/3, flush/2, has_subscribers/1, whereis/1, info/1, list/0, observe/1,
         format_error/1]).
-export_type([name/0, overflow/0, restart/0, options/0, reason/0, observer/0]).

-compile({no_auto_import, [whereis/1]}).

-include("purlin_channel.hrl").

-define(MAX_PAYLOAD_BYTES, (64 * 1024 * 1024)).
-define(DEFAULT_MAX_PENDING, 10000).
-define(OBSERVER, purlin_channel_observer).

-type name() :: atom() | binary().
-type overflow() :: block | drop | disconnect.
-type restart() :: {one_for_one, non_neg_integer()} | never.
-type options() :: #{schema => binary(), restart => restart(), slow_node => block | drop}.
-type reason() :: not_found | {schema, binary()} | restart_disabled | {bad_option, term()}
                | {restart_budget_exhausted, non_neg_integer()} | {payload_too_large, pos_integer()}.
-type observer() :: fun((subscribe | unsubscribe | publish, Name :: binary()) -> term()).

-spec open(name()) -> ok | {error, reason()}.
open(Name) -> open(Name, #{}).

%% Opening an open channel changes nothing, except to give it a schema if it has none.
-spec open(name(), options()) -> ok | {error, reason()}.
open(Name, Options) ->
    Key = key(Name),
    checked(Options, fun is_channel_option/1, fun() ->
        Shared = case purlin_channel_peers:find(Key) of {ok, Found} -> Found; error -> #{} end,
        case {Shared, Options} of
            {#{schema := Theirs}, #{schema := Ours}} when Theirs =/= Ours ->
                {error, {schema, <<"the channel is open on another node with a different schema">>}};
            _ ->
                create(Key, maps:merge(Shared, Options))
        end
    end).

%% Closes the channel on every connected node. Subscribers first get what has been published.
-spec close(name()) -> ok.
close(Name) ->
    leave(Name),
    purlin_channel_peers:close(key(Name)).

%% Closes the channel on this node only.
-spec leave(name()) -> ok.
leave(Name) -> purlin_channel_sup:close(key(Name)).

-spec subscribe(name()) -> ok | {error, reason()}.
subscribe(Name) -> subscribe(Name, #{}).

-spec subscribe(name(), #{max_pending => pos_integer(), overflow => overflow(), bundles => boolean()}) ->
    ok | {error, reason()}.
subscribe(Name, Options) ->
    Defaults = #{max_pending => ?DEFAULT_MAX_PENDING, overflow => block, bundles => false},
    checked(Options, fun is_subscription_option/1, fun() ->
        with_channel(Name, fun(#channel{key = Key}) ->
            case purlin_channel_sup:subscribe(Key, Name, maps:merge(Defaults, Options)) of
                {ok, Inlet} ->
                    purlin_channel_peers:announce(Key, Inlet),
                    notify(subscribe, Key);
                Error ->
                    Error
            end
        end)
    end).

-spec unsubscribe(name()) -> ok.
unsubscribe(Name) ->
    Key = key(Name),
    case purlin_channel_sup:unsubscribe(Key, self(), unsubscribed) of
        true -> notify(unsubscribe, Key);
        false -> ok
    end.

%% Waits while a subscriber with `overflow => block` is full.
-spec publish(name(), term()) -> ok | {error, reason()}.
publish(Name, Payload) ->
    with_channel(Name, fun(Channel) -> send(Channel, {single, Payload}, 1, payload_size(Payload)) end).

%% Publishes each line of Lines, which ends in a newline, at the cost of one message. A subscriber gets
%% `Line` if Label is `none`, else `{Label, Line}`. One with `bundles => true` may instead get
%% `{purlin_channel_bundle, Name, {Label, Lines}}`. If the schema refuses a line, none is published.
-spec publish_lines(name(), term(), binary()) -> ok | {error, reason()}.
publish_lines(_Name, _Label, <<>>) ->
    ok;
publish_lines(Name, Label, Lines) when binary_part(Lines, byte_size(Lines), -1) =:= <<"\n">> ->
    with_channel(Name, fun(Channel) ->
        send(Channel, {bundle, {Label, Lines}}, purlin_lines:count(Lines), byte_size(Lines) - 1)
    end).

%% Waits until other nodes have handed their subscribers all that this node published before the call.
%% `lost` counts what lost nodes never acknowledged, since the channel was opened.
-spec flush(name(), timeout()) -> ok | {error, timeout | not_found | {lost, pos_integer()}}.
flush(Name, Timeout) ->
    case purlin_channel_sup:lookup(key(Name)) of
        #channel{core = Core} ->
            case {purlin_channel_relay:await_acknowledged(Core, Timeout), info(Name)} of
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
        #channel{core = Core} ->
            #{subscribers := Subscribers, nodes := Nodes} = purlin_channel_core:counts(Core),
            Subscribers + Nodes > 0;
        none ->
            false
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
     || {Info, Subscribers} <- purlin_channel_sup:list()].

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
format_error(Reason) -> unicode:characters_to_binary(describe(Reason)).

describe(not_found) -> "the channel is not open";
describe(timeout) -> "another node did not acknowledge in time";
describe({schema, Why}) -> ["schema: ", Why];
describe(restart_disabled) -> "the channel's actor has died, and restarts are disabled";
describe({restart_budget_exhausted, Max}) ->
    io_lib:format("the channel's actor has died, and its ~b restarts are used up", [Max]);
describe({payload_too_large, Max}) -> io_lib:format("a message is larger than ~b MiB", [Max bsr 20]);
describe({lost, Count}) -> io_lib:format("a node was lost before it acknowledged ~b messages", [Count]);
describe(Other) -> io_lib:format("~0tp", [Other]).

key(Name) when is_atom(Name) -> atom_to_binary(Name);
key(Name) when is_binary(Name) -> Name.

checked(Options, IsValid, Continue) ->
    case [Option || Option <- maps:to_list(Options), not IsValid(Option)] of
        [] -> Continue();
        [Bad | _] -> {error, {bad_option, Bad}}
    end.

is_channel_option({schema, Text}) -> is_binary(Text);
is_channel_option({restart, {one_for_one, Max}}) -> is_integer(Max) andalso Max >= 0;
is_channel_option({slow_node, Policy}) -> lists:member(Policy, [block, drop]);
is_channel_option(Option) -> Option =:= {restart, never}.

is_subscription_option({max_pending, Max}) -> is_integer(Max) andalso Max > 0 andalso Max < 1 bsl 48;
is_subscription_option({overflow, Policy}) -> lists:member(Policy, [block, drop, disconnect]);
is_subscription_option({bundles, Wanted}) -> is_boolean(Wanted);
is_subscription_option(_) -> false.

create(Key, Options) ->
    Compiled = case Options of #{schema := Text} -> purlin_schema:compile(Text); _ -> {ok, none} end,
    case Compiled of
        {ok, Schema} ->
            case purlin_channel_sup:open(Key, Options, Schema) of
                ok -> purlin_channel_peers:discover(Key);
                Error -> Error
            end;
        {error, Why} ->
            {error, {schema, Why}}
    end.

%% A channel that only other nodes have open is opened here too, with their options.
with_channel(Name, Use) ->
    Key = key(Name),
    case purlin_channel_sup:lookup(Key) of
        #channel{} = Channel ->
            Use(Channel);
        none ->
            case purlin_channel_peers:find(Key) of
                {ok, Options} ->
                    case create(Key, Options) of ok -> with_channel(Key, Use); Error -> Error end;
                error ->
                    {error, not_found}
            end
    end.

payload_size(Payload) when is_binary(Payload) -> byte_size(Payload);
payload_size(Payload) -> erlang:external_size(Payload).

send(_Channel, _Message, _Count, Bytes) when Bytes > ?MAX_PAYLOAD_BYTES ->
    {error, {payload_too_large, ?MAX_PAYLOAD_BYTES}};
send(#channel{key = Key, schema = Schema} = Channel, Message, Count, Bytes) ->
    case conforms(Schema, Message) of
        ok ->
            case purlin_channel_delivery:publish(Channel, Message, Count, Bytes) of
                ok -> notify(publish, Key);
                Error -> Error
            end;
        {error, Why} ->
            {error, {schema, Why}}
    end.

conforms(none, _Message) -> ok;
conforms(Schema, {single, Payload}) when is_binary(Payload) -> purlin_schema:check(Schema, [Payload]);
conforms(Schema, {bundle, {none, Lines}}) -> purlin_schema:check(Schema, purlin_lines:split(Lines));
conforms(_Schema, _Message) -> {error, <<"the payload is not a JSON binary">>}.

notify(Event, Key) ->
    case persistent_term:get(?OBSERVER, none) of
        none -> ok;
        Observer ->
            try Observer(Event, Key) of
                _ -> ok
            catch
                Class:Reason -> logger:error("The channel observer failed: ~tp", [{Class, Reason}])
            end
    end.
