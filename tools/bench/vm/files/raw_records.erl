%% Appends 64-byte records to a raw file, and reads and rewrites them by position.
-module(raw_records).
-export([run/0]).

-define(RECORDS, 10000).

run() ->
    Path = filename:join(os:getenv("TMPDIR", "/tmp"), "purlin-bench-" ++ os:getpid() ++ ".raw"),
    {ok, File} = file:open(Path, [read, write, raw, binary]),
    [ok = file:write(File, <<N:512>>) || N <- lists:seq(1, ?RECORDS)],
    Sum = lists:sum([double(File, 64 * (N * 7919 rem ?RECORDS)) || N <- lists:seq(1, ?RECORDS)]),
    ok = file:close(File),
    ok = file:delete(Path),
    Sum.

double(File, Place) ->
    {ok, <<Value:512>>} = file:pread(File, Place, 64),
    ok = file:pwrite(File, Place, <<(2 * Value):512>>),
    Value.
