%% A node's store of durable channels, as any connected node calls it. purlin_channel is the interface for users.
-module(purlin_store).

-export([start/1, stop/0, homes/0, names/0, settings/1]).
-export([open/3, delete/2, list/1, info/2, append/4, append_entries/3, acknowledge/4, attach/3, await/3]).
-export_type([offset/0, settings/0, info/0, wish/0, entry/0, reason/0]).

%% A home that is connected but silent for this long counts as away.
-define(PATIENCE_MS, 30000).

-type offset() :: non_neg_integer().
-type settings() :: #{schema => binary(), retain => #{bytes | seconds => pos_integer()},
                      key_seconds => pos_integer()}.
-type info() :: #{name := binary(), home := node(), first := offset(), next := offset(), bytes := non_neg_integer(),
                  consumers := #{binary() => Next :: offset()}, groups := [binary()]}.
%% With `identity`, only the channel that had it will do, and not a later one of its name.
-type wish() :: #{from => start | offset(), consumer => binary(), group => binary(), limit => pos_integer(),
                  identity => non_neg_integer()}.
-type entry() :: {Count :: pos_integer(), purlin_store_records:records(), MessageKey :: binary() | none}.
-type reason() :: not_found | {home_away, node()} | {store, Why :: binary()}.

%% Makes this node a home for durable channels, which it keeps in Folder.
-spec start(file:name_all()) -> ok | {error, Why :: binary()}.
start(Folder) ->
    Path =
        case filename:absname(Folder) of
            Bytes when is_binary(Bytes) -> Bytes;
            Text -> unicode:characters_to_binary(Text, unicode, file:native_name_encoding())
        end,
    case supervisor:start_child(kernel_safe_sup, #{id => ?MODULE, start => {purlin_store_server, start_link, [Path]},
                                                   shutdown => ?PATIENCE_MS}) of
        {ok, _} -> ok;
        {error, {already_started, _}} -> {error, <<"this node has a store already">>};
        {error, {{shutdown, Why}, _Child}} -> {error, Why}
    end.

-spec stop() -> ok.
stop() ->
    _ = supervisor:terminate_child(kernel_safe_sup, ?MODULE),
    _ = supervisor:delete_child(kernel_safe_sup, ?MODULE),
    ok.

%% Which of this node and the connected ones have a store.
-spec homes() -> [node()].
homes() ->
    Nodes = lists:sort([node() | nodes()]),
    [Node || {Node, {ok, Pid}} <- lists:zip(Nodes, erpc:multicall(Nodes, erlang, whereis, [?MODULE], 5000)), is_pid(Pid)].

%% Of the channels in this node's store. Neither this nor settings/1 ever waits.
-spec names() -> [binary()].
names() ->
    try ets:select(?MODULE, [{{'$1', '_'}, [], ['$1']}]) catch error:badarg -> [] end.

-spec settings(binary()) -> {ok, settings()} | error.
settings(Key) ->
    try {ok, ets:lookup_element(?MODULE, Key, 2)} catch error:badarg -> error end.

%% Creates the channel, or changes those of its settings that are given.
-spec open(node(), binary(), settings()) -> ok | {error, reason()}.
open(Home, Key, Settings) -> call(Home, {open, Key, Settings}).

%% Its readers get {purlin_store, deleted}.
-spec delete(node(), binary()) -> ok | {error, reason()}.
delete(Home, Key) -> call(Home, {delete, Key}).

-spec list(node()) -> {ok, [info()]} | {error, reason()}.
list(Home) -> call(Home, list).

-spec info(node(), binary()) -> {ok, info()} | {error, reason()}.
info(Home, Key) -> call(Home, {info, Key}).

%% Gives the offset of the first record, once all are synced.
-spec append(node(), binary(), {Count :: pos_integer(), purlin_store_records:records()}, MessageKey :: binary() | none) ->
    {ok | duplicate, offset()} | {error, reason()}.
append(Home, Key, {Count, Records}, MessageKey) ->
    case append_entries(Home, Key, [{Count, Records, MessageKey}]) of {ok, [Outcome]} -> Outcome; Error -> Error end.

-spec append_entries(node(), binary(), [entry()]) -> {ok, [{ok | duplicate, offset()}]} | {error, reason()}.
append_entries(Home, Key, Entries) -> call(Home, {change, Key, {append, Entries}}).

-spec acknowledge(node(), binary(), purlin_store_disk:reader(), [offset()]) ->
    ok | {error, reason() | not_subscribed | {bad_offset, offset()}}.
acknowledge(Home, Key, Reader, Offsets) -> call(Home, {change, Key, {acknowledge, Reader, Offsets}}).

%% Makes the caller a reader for as long as it lives and Store does. It is sent {purlin_store, Items}: a member of
%% a group whenever it has room, and any other once for each await/3.
-spec attach(node(), binary(), wish()) ->
    {ok, Store :: pid(), Identity :: non_neg_integer(), From :: offset()} | {error, reason()}.
attach(Home, Key, Wish) -> call(Home, {attach, Key, Wish}).

-spec await(Store :: pid(), binary(), offset()) -> ok.
await(Store, Key, Offset) -> gen_server:cast(Store, {await, Key, self(), Offset}).

call(Home, Request) ->
    try gen_server:call({?MODULE, Home}, Request, ?PATIENCE_MS) catch exit:_ -> {error, {home_away, Home}} end.
