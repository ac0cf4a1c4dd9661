%% Opens a channel on this node in agreement with the other nodes, and with its home if it is durable.
-module(purlin_channel_opening).

-export([open/2, join/1]).

-spec open(binary(), purlin_channel:options()) -> ok | {error, purlin_channel:reason()}.
open(Key, Options) ->
    %% Only a node that is connected is asked what it has.
    _ = [net_kernel:connect_node(Home) || #{durable := Home} <- [Options], not is_boolean(Home), Home =/= node()],
    Shared = case purlin_channel_peers:find(Key) of {ok, Found} -> Found; error -> #{} end,
    Here = purlin_channel_sup:options(Key),
    case {Shared, Here, Options} of
        {#{schema := Theirs}, _, #{schema := Ours}} when Theirs =/= Ours ->
            {error, {schema, <<"the channel is open on another node with a different schema">>}};
        {_, #{schema := Earlier}, #{schema := Ours}} when Earlier =/= Ours ->
            {error, {schema, <<"the channel is open with a different schema">>}};
        _ ->
            Known = maps:merge(Shared, maps:with([schema, durable], Here)),
            Agreed = maps:merge(Known, maps:with([schema, restart, slow_node], Options)),
            with_schema(Agreed, fun(Schema) ->
                case home(maps:get(durable, Known, none), maps:get(durable, Options, false)) of
                    {ok, Home} -> open_at(Home, Key, Options, Agreed, Schema);
                    Error -> Error
                end
            end)
    end.

%% Opens a channel that only other nodes or this node's store have, with their options.
-spec join(binary()) -> ok | {error, purlin_channel:reason()}.
join(Key) ->
    case purlin_channel_peers:find(Key) of
        {ok, Options} -> with_schema(Options, fun(Schema) -> create(Key, Options, Schema) end);
        error -> {error, not_found}
    end.

with_schema(#{schema := Text}, Continue) ->
    case purlin_schema:compile(Text) of {ok, Schema} -> Continue(Schema); {error, Why} -> {error, {schema, Why}} end;
with_schema(_Options, Continue) ->
    Continue(none).

home(Known, false) ->
    {ok, Known};
home(none, true) ->
    case purlin_store:homes() of
        [Home] -> {ok, Home};
        [] -> {error, no_home};
        Several -> {error, {several_homes, Several}}
    end;
home(none, Wanted) ->
    case lists:member(Wanted, [node() | nodes()]) andalso not lists:member(Wanted, purlin_store:homes()) of
        true -> {error, {no_store, Wanted}};
        false -> {ok, Wanted}
    end;
home(Known, Wanted) when Wanted =:= true; Wanted =:= Known ->
    {ok, Known};
home(Known, _Wanted) ->
    {error, {other_home, Known}}.

open_at(none, _Key, Options, _Agreed, _Schema) when is_map_key(retain, Options); is_map_key(key_seconds, Options) ->
    {error, not_durable};
open_at(none, Key, _Options, Agreed, Schema) ->
    create(Key, Agreed, Schema);
open_at(Home, Key, Options, Agreed, Schema) ->
    Settings = maps:merge(maps:with([schema], Agreed), maps:with([retain, key_seconds], Options)),
    %% One who asks nothing of the home may open the channel while that is away.
    Asks = maps:get(durable, Options, false) =/= false orelse maps:with([schema, retain, key_seconds], Options) =/= #{},
    case Asks andalso purlin_store:open(Home, Key, Settings) of
        {error, _} = Error ->
            Error;
        _ ->
            _ = Asks andalso purlin_channel_peers:tell([node() | nodes()], {durable, Key, Home}),
            create(Key, Agreed#{durable => Home}, Schema)
    end.

%% The other nodes' answers to discover/1 also show that they have heard what was told them before.
create(Key, Options, Schema) ->
    case purlin_channel_sup:open(Key, Options, Schema) of
        ok -> purlin_channel_peers:tell(opened), purlin_channel_peers:discover(Key), purlin_channel_taps:catch_up();
        Error -> Error
    end.
