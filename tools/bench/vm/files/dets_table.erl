%% Small inserts into, and lookups in, a table on disk.
-module(dets_table).
-export([run/0]).

run() ->
    File = filename:join(os:getenv("TMPDIR", "/tmp"), "purlin-bench-" ++ os:getpid() ++ ".dets"),
    {ok, Table} = dets:open_file(make_ref(), [{file, File}]),
    Keys = lists:seq(1, 6000),
    [ok = dets:insert(Table, {Key, integer_to_binary(Key * Key)}) || Key <- Keys],
    Sum = lists:sum([byte_size(Value) || Key <- Keys, {_, Value} <- dets:lookup(Table, Key * 7919 rem 6000)]),
    ok = dets:close(Table),
    ok = file:delete(File),
    Sum.
