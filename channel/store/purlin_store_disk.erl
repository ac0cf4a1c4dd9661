%% The stored format: tables, checksums and marks. docs/store-format.md describes it, and every release must go
%% on reading it. Functions that change something give steps for commit/2.
-module(purlin_store_disk).

-export([open/1, close/1, commit/2, settle/1]).
-export([ledgers/1, positions/2, keys/2, read/3, oldest/2]).
-export([put_channel/1, put_extent/1, put_batch/3, put_keys/3, put_position/3, drop_batches/1, drop_keys/2,
         drop_channel/1]).
-export_type([disk/0, reader/0, position/0]).

-include("purlin_store.hrl").

-define(VERSION, 1).
-define(APPLICATION_ID, 16#5075726C).
-define(MARK_BYTES, 16).
%% An owner that has just been killed takes a moment to let go of the folder.
-define(LOCK_ATTEMPTS, 20).
-define(LOCK_RETRY_MS, 25).
-define(READ_BYTES, (512 bsl 10)).
-define(ALL_BYTES, (1 bsl 58)).

-record(disk, {engine :: purlin_store_engine:engine(), path :: binary()}).

-opaque disk() :: #disk{}.
-type reader() :: {consumer | group, Name :: binary()}.
%% Every offset before Next has been acknowledged, except those that are owed.
-type position() :: {Next :: purlin_store:offset(), Owed :: [purlin_store:offset()]}.
-type step() :: purlin_store_engine:step().
-type failure() :: {error, Why :: binary()}.

-spec open(Folder :: binary()) -> {ok, disk()} | failure().
open(Folder) -> open(Folder, ?LOCK_ATTEMPTS).

open(Folder, Attempts) ->
    Path = filename:join(Folder, <<"channels.db">>),
    case purlin_store_engine:open(Folder, Path, filename:join(Folder, <<"channels.marks">>)) of
        {ok, Engine} ->
            Disk = #disk{engine = Engine, path = Path},
            case attempt(fun() -> prepare(Disk) end) of
                {ok, _} -> {ok, Disk};
                Error -> close(Disk), Error
            end;
        {error, {locked, _}} when Attempts > 1 ->
            receive after ?LOCK_RETRY_MS -> open(Folder, Attempts - 1) end;
        {error, {locked, _}} ->
            {error, <<Folder/binary, " is in use by another node or program">>};
        {error, {_, Why}} ->
            {error, Why}
    end.

-spec close(disk()) -> ok.
close(#disk{engine = Engine}) -> purlin_store_engine:close(Engine).

%% When it gives `ok`, the changes have been synced; otherwise none was made.
-spec commit(disk(), [step()]) -> ok | failure().
commit(_Disk, []) ->
    ok;
commit(#disk{engine = Engine}, Steps) ->
    {Marks, Statements} = lists:partition(fun(Step) -> element(1, Step) =:= mark end, Steps),
    case purlin_store_engine:run(Engine, [{<<"BEGIN">>, []} | Statements] ++ [{<<"COMMIT">>, []} | Marks], 0) of
        {ok, _} ->
            ok;
        {error, {_, Why}} ->
            %% If only the sync failed, the log holds the whole transaction, and a restart would find it. Any
            %% other write takes its place.
            _ = purlin_store_engine:run(Engine, [set_version()], 0),
            {error, Why}
    end.

%% Gives back unused space, and moves all from the log to the database, if the disk allows.
-spec settle(disk()) -> ok.
settle(#disk{engine = Engine}) ->
    _ = [purlin_store_engine:run(Engine, [{Sql, []}], ?ALL_BYTES)
         || Sql <- [<<"PRAGMA incremental_vacuum">>, <<"PRAGMA wal_checkpoint(TRUNCATE)">>]],
    ok.

-spec ledgers(disk()) -> {ok, [#ledger{}]} | failure().
ledgers(#disk{engine = Engine} = Disk) ->
    attempt(fun() ->
        Channels = rows(Disk, <<"SELECT id, identity, name, schema, retain_bytes, retain_seconds, key_seconds, "
                                "checksum FROM channels ORDER BY id">>, []),
        Extents = rows(Disk, <<"SELECT channel, first, next, bytes, checksum FROM extents ORDER BY channel">>, []),
        length(Channels) =:= length(Extents) orelse damaged_list(Disk),
        Marks = purlin_store_engine:read_marks(Engine),
        [meet_mark(Disk, Marks, ledger(Disk, Channel, Extent)) || {Channel, Extent} <- lists:zip(Channels, Extents)]
    end).

%% A reader whose position is damaged starts again, as a new one does.
-spec positions(disk(), #ledger{}) -> #{reader() => position()}.
positions(Disk, Ledger) ->
    Rows = sound_rows(Disk, Ledger, "a reader's position",
                      <<"SELECT kind, name, next, owed, checksum FROM positions WHERE channel = ?">>),
    maps:from_list([{{case Kind of 0 -> consumer; 1 -> group end, Name}, {Next, [Offset || <<Offset:64>> <= Owed]}}
                    || [Kind, Name, Next, Owed] <- Rows]).

%% Oldest first.
-spec keys(disk(), #ledger{}) -> [{Time :: integer(), [{binary(), purlin_store:offset()}]}].
keys(Disk, Ledger) ->
    Rows = sound_rows(Disk, Ledger, "some keys",
                      <<"SELECT time, body, checksum FROM keys WHERE channel = ? ORDER BY time">>),
    [{Time, [{binary:copy(Key), Offset} || <<Offset:64, Size:16, Key:Size/binary>> <= Body]} || [Time, Body] <- Rows].

%% What there is from Offset on, which is below `next`: at least one item, and about half a megabyte at most.
-spec read(disk(), #ledger{}, purlin_store:offset()) -> [purlin_store_records:item(), ...].
read(_Disk, #ledger{first = First}, Offset) when Offset < First ->
    [{Offset, First - Offset, expired}];
read(#disk{engine = Engine, path = Path} = Disk, #ledger{id = Id} = Ledger, Offset) ->
    Select = {<<"SELECT first, count, time, body, checksum FROM batches WHERE channel = ?1 AND first >= "
                "(SELECT max(first) FROM batches WHERE channel = ?1 AND first <= ?2) ORDER BY first LIMIT 1024">>,
              [Id, Offset]},
    Rows =
        case purlin_store_engine:run(Engine, [Select], ?READ_BYTES) of
            {ok, Many} -> Many;
            %% The fault may lie in a later row.
            {error, _} -> case purlin_store_engine:run(Engine, [Select], 0) of {ok, One} -> One; _ -> [] end
        end,
    case sound_items(Rows, Offset, Ledger, Path) of
        [] -> [report(Ledger, {Offset, following(Disk, Ledger, Offset) - Offset, {damaged, Path}})];
        Items -> Items
    end.

%% Some of the oldest batches, if they can be read.
-spec oldest(disk(), #ledger{}) -> [{End :: purlin_store:offset(), Time :: integer(), Bytes :: integer()}].
oldest(#disk{engine = Engine}, #ledger{id = Id, first = From, next = Next}) ->
    Sql = <<"SELECT first, count, time, length(body) FROM batches WHERE channel = ? AND first >= ? "
            "ORDER BY first LIMIT 256">>,
    [{First + Count, Time, Bytes}
     || {ok, Rows} <- [purlin_store_engine:run(Engine, [{Sql, [Id, From]}], ?ALL_BYTES)],
        [First, Count, Time, Bytes] = Row <- Rows, lists:all(fun is_integer/1, Row),
        First + Count > From, First + Count =< Next].

-spec put_channel(#ledger{}) -> [step()].
put_channel(#ledger{name = Name, settings = Settings} = Ledger) ->
    Retain = maps:get(retain, Settings, #{}),
    [insert(<<"REPLACE INTO channels VALUES (?, ?, ?, ?, ?, ?, ?, ?)">>, Ledger,
            [Ledger#ledger.identity, Name, maps:get(schema, Settings, <<>>), maps:get(bytes, Retain, 0),
             maps:get(seconds, Retain, 0), maps:get(key_seconds, Settings)])].

-spec put_extent(#ledger{}) -> [step()].
put_extent(#ledger{id = Id, first = First, next = Next, bytes = Bytes} = Ledger) ->
    [insert(<<"REPLACE INTO extents VALUES (?, ?, ?, ?, ?)">>, Ledger, [First, Next, Bytes]),
     {mark, (Id - 1) * ?MARK_BYTES, <<Next:64, (checksum(Ledger, [Next])):64>>}].

-spec put_batch(#ledger{}, Time :: integer(), {purlin_store:offset(), pos_integer(), binary()}) -> step().
put_batch(Ledger, Time, {First, Count, Records}) ->
    insert(<<"INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)">>, Ledger, [First, Count, Time, Records]).

-spec put_keys(#ledger{}, Time :: integer(), [{binary(), purlin_store:offset()}]) -> [step()].
put_keys(_Ledger, _Time, []) ->
    [];
put_keys(Ledger, Time, Keys) ->
    Body = << <<Offset:64, (byte_size(Key)):16, Key/binary>> || {Key, Offset} <- Keys>>,
    [insert(<<"INSERT INTO keys VALUES (?, ?, ?, ?)">>, Ledger, [Time, Body])].

-spec put_position(#ledger{}, reader(), position()) -> step().
put_position(Ledger, {Kind, Name}, {Next, Owed}) ->
    insert(<<"REPLACE INTO positions VALUES (?, ?, ?, ?, ?, ?)">>, Ledger,
           [case Kind of consumer -> 0; group -> 1 end, Name, Next, << <<Offset:64>> || Offset <- Owed>>]).

%% Those before the ledger's first offset.
-spec drop_batches(#ledger{}) -> [step()].
drop_batches(#ledger{id = Id, first = First} = Ledger) ->
    [{<<"DELETE FROM batches WHERE channel = ? AND first < ?">>, [Id, First]} | put_extent(Ledger)].

-spec drop_keys(#ledger{}, Upto :: integer()) -> [step()].
drop_keys(#ledger{id = Id}, Upto) -> [{<<"DELETE FROM keys WHERE channel = ? AND time <= ?">>, [Id, Upto]}].

-spec drop_channel(#ledger{}) -> [step()].
drop_channel(#ledger{id = Id}) ->
    [{<<"DELETE FROM channels WHERE id = ?">>, [Id]}
     | [{<<"DELETE FROM ", Table/binary, " WHERE channel = ?">>, [Id]}
        || Table <- [<<"extents">>, <<"batches">>, <<"keys">>, <<"positions">>]]].

%% Nothing is written before the file is known to be ours.
prepare(#disk{path = Path} = Disk) ->
    Pragma = fun(Text) -> rows(Disk, <<"PRAGMA ", Text/binary>>, []) end,
    _ = Pragma(<<"locking_mode = EXCLUSIVE">>),
    Creation =
        case {Pragma(<<"application_id">>), Pragma(<<"user_version">>),
              rows(Disk, <<"SELECT 1 FROM sqlite_master LIMIT 1">>, [])} of
            {[[?APPLICATION_ID]], [[?VERSION]], _} ->
                [];
            {[[?APPLICATION_ID]], [[Newer]], _} when Newer > ?VERSION ->
                fail([Path, io_lib:format(" has format version ~b, and this release of Purlin reads up to "
                                          "version ~b; use a newer one", [Newer, ?VERSION])]);
            {[[0]], [[0]], []} ->
                lists:foreach(Pragma, [<<"page_size = 16384">>, <<"auto_vacuum = INCREMENTAL">>]),
                tables();
            _ ->
                fail([Path, " is not a store of Purlin's"])
        end,
    lists:foreach(Pragma, [<<"journal_mode = WAL">>, <<"synchronous = FULL">>, <<"secure_delete = OFF">>,
                           <<"temp_store = MEMORY">>, <<"cell_size_check = ON">>, <<"wal_autocheckpoint = 256">>,
                           <<"journal_size_limit = 8388608">>]),
    Creation =:= [] orelse create(Disk, Creation).

create(#disk{engine = Engine} = Disk, Steps) ->
    case purlin_store_engine:run(Engine, [{<<"BEGIN">>, []} | Steps] ++ [{<<"COMMIT">>, []}], 0) of
        {ok, _} -> settle(Disk);
        {error, {_, Why}} -> fail(Why)
    end.

tables() ->
    [set_version() | [{Sql, []} || Sql <- [
        <<"PRAGMA application_id = ", (integer_to_binary(?APPLICATION_ID))/binary>>,
        <<"CREATE TABLE channels (id INTEGER PRIMARY KEY, identity, name, schema, retain_bytes, retain_seconds, "
          "key_seconds, checksum)">>,
        <<"CREATE TABLE extents (channel INTEGER PRIMARY KEY, first, next, bytes, checksum)">>,
        <<"CREATE TABLE batches (channel, first, count, time, body, checksum)">>,
        <<"CREATE UNIQUE INDEX batches_by_offset ON batches (channel, first)">>,
        <<"CREATE TABLE keys (channel, time, body, checksum)">>,
        <<"CREATE INDEX keys_by_time ON keys (channel, time)">>,
        <<"CREATE TABLE positions (channel, kind, name, next, owed, checksum, PRIMARY KEY (channel, kind, name))">>]]].

set_version() -> {<<"PRAGMA user_version = ", (integer_to_binary(?VERSION))/binary>>, []}.

ledger(Disk, [Id, Identity, Name, Schema, Bytes, Seconds, KeySeconds, _] = Channel,
       [Id, First, Next, Size, _] = Extent) when is_integer(Identity) ->
    Retain = maps:from_list([Limit || {_, Most} = Limit <- [{bytes, Bytes}, {seconds, Seconds}], Most =/= 0]),
    Settings = maps:from_list([{retain, Retain}, {key_seconds, KeySeconds} | [{schema, Schema} || Schema =/= <<>>]]),
    Ledger = #ledger{id = Id, identity = Identity, name = Name, settings = Settings, first = First, next = Next,
                     bytes = Size},
    (is_sound(Ledger, tl(Channel)) andalso is_sound(Ledger, tl(Extent))) orelse damaged_list(Disk),
    Ledger;
ledger(Disk, _Channel, _Extent) ->
    damaged_list(Disk).

-spec damaged_list(disk()) -> no_return().
damaged_list(#disk{path = Path}) -> fail([Path, " is damaged in its list of channels"]).

%% SQLite takes a damaged frame for the end of its log, and says nothing. The mark shows that more had been
%% acknowledged. Those offsets become a batch with no body, and so are reported and never used again.
meet_mark(#disk{path = Path} = Disk, Marks, #ledger{id = Id, next = Next} = Ledger) ->
    case Marks of
        <<_:((Id - 1) * ?MARK_BYTES)/binary, Marked:64, Checksum:64/signed, _/binary>> when Marked > Next ->
            case is_sound(Ledger, [Marked, Checksum]) of
                true ->
                    Lost = Ledger#ledger{next = Marked},
                    _ = report(Ledger, {Next, Marked - Next, {damaged, log_of(Path)}}),
                    Batch = put_batch(Ledger, erlang:system_time(millisecond), {Next, Marked - Next, <<>>}),
                    _ = commit(Disk, [Batch | put_extent(Lost)]),
                    Lost;
                false ->
                    Ledger
            end;
        _ ->
            Ledger
    end.

log_of(Path) -> <<Path/binary, "-wal">>.

%% As far as the rows are sound and follow one another.
sound_items([[First, Count, _Time, Body, _Checksum] = Row | Rows], Offset, Ledger, Path) ->
    case is_sound(Ledger, Row) andalso First =< Offset andalso Offset < First + Count of
        true ->
            Whole = {First, Count, case Body of <<>> -> {damaged, log_of(Path)}; _ -> Body end},
            Item = case Offset - First of 0 -> Whole; Past -> element(2, purlin_store_records:split_item(Past, Whole)) end,
            [Item | sound_items(Rows, First + Count, Ledger, Path)];
        false ->
            []
    end;
sound_items(_None, _Offset, _Ledger, _Path) ->
    [].

%% Where the next batch starts.
following(#disk{engine = Engine}, #ledger{id = Id, next = Next}, Offset) ->
    Select = {<<"SELECT min(first) FROM batches WHERE channel = ? AND first > ?">>, [Id, Offset]},
    case purlin_store_engine:run(Engine, [Select], 0) of
        {ok, [[First]]} when is_integer(First), First > Offset, First < Next -> First;
        _ -> Next
    end.

report(#ledger{name = Name}, {First, Count, {damaged, File}} = Item) ->
    logger:error("~ts is damaged: offsets ~b to ~b of channel ~ts cannot be read",
                 [printable(File), First, First + Count - 1, printable(Name)]),
    Item.

sound_rows(#disk{path = Path} = Disk, #ledger{id = Id, name = Name} = Ledger, What, Sql) ->
    {Sound, Damaged} =
        case attempt(fun() -> rows(Disk, Sql, [Id]) end) of
            {ok, Rows} -> lists:partition(fun(Row) -> is_sound(Ledger, Row) end, Rows);
            Error -> {[], [Error]}
        end,
    Damaged =:= [] orelse
        logger:error("~ts is damaged: ~s of channel ~ts cannot be read", [printable(Path), What, printable(Name)]),
    [lists:droplast(Row) || Row <- Sound].

printable(Bytes) ->
    case unicode:characters_to_list(Bytes) of Text when is_list(Text) -> Text; _ -> binary_to_list(Bytes) end.

insert(Sql, #ledger{id = Id} = Ledger, Values) -> {Sql, [Id | Values] ++ [checksum(Ledger, Values)]}.

is_sound(Ledger, Row) -> checksum(Ledger, lists:droplast(Row)) =:= lists:last(Row).

checksum(#ledger{identity = Identity}, Values) ->
    purlin_store_engine:checksum(lists:flatmap(fun spell/1, [Identity | Values])).

spell(Integer) when is_integer(Integer) -> [<<0, Integer:64>>];
spell(Bytes) -> [<<1, (byte_size(Bytes)):64>>, Bytes].

rows(#disk{engine = Engine}, Sql, Values) ->
    case purlin_store_engine:run(Engine, [{Sql, Values}], ?ALL_BYTES) of
        {ok, Rows} -> Rows;
        {error, {_, Why}} -> fail(Why)
    end.

-spec fail(iodata()) -> no_return().
fail(Why) -> throw({?MODULE, iolist_to_binary(Why)}).

attempt(Function) ->
    try {ok, Function()} catch throw:{?MODULE, Why} -> {error, Why} end.
