%% The keys that a channel's recent messages were published with.
-module(purlin_store_keys).

-export([new/0, find/3, add/4, expire/2]).
-export_type([keys/0]).

%% Beyond this, the oldest are forgotten early.
-define(MAX_KEYS, 1000000).

-type time() :: integer().
-opaque keys() :: {#{binary() => {time(), purlin_store:offset()}}, OldestFirst :: queue:queue({time(), binary()})}.

-spec new() -> keys().
new() -> {#{}, queue:new()}.

-spec find(binary(), After :: time(), keys()) -> {ok, purlin_store:offset()} | error.
find(Key, After, {Known, _}) ->
    case Known of
        #{Key := {Time, Offset}} when Time > After -> {ok, Offset};
        _ -> error
    end.

-spec add(binary(), time(), purlin_store:offset(), keys()) -> keys().
add(Key, Time, Offset, {Known, _} = Keys) when map_size(Known) >= ?MAX_KEYS ->
    add(Key, Time, Offset, forget_oldest(Keys));
add(Key, Time, Offset, {Known, Order}) ->
    {Known#{Key => {Time, Offset}}, queue:in({Time, Key}, Order)}.

-spec expire(Upto :: time(), keys()) -> {ok, keys()} | none.
expire(Upto, Keys) ->
    case has_expired(Upto, Keys) of true -> {ok, forget_upto(Upto, Keys)}; false -> none end.

forget_upto(Upto, Keys) ->
    case has_expired(Upto, Keys) of true -> forget_upto(Upto, forget_oldest(Keys)); false -> Keys end.

has_expired(Upto, {_, Order}) ->
    case queue:peek(Order) of {value, {Time, _}} -> Time =< Upto; empty -> false end.

forget_oldest({Known, Order}) ->
    {{value, {Time, Key}}, Rest} = queue:out(Order),
    case Known of
        #{Key := {Time, _}} -> {maps:remove(Key, Known), Rest};
        _UsedAgainSince -> {Known, Rest}
    end.
