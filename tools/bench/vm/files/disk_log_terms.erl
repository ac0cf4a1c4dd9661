%% Logs small terms, and reads them back a few at a time.
-module(disk_log_terms).
-export([run/0]).

run() ->
    File = filename:join(os:getenv("TMPDIR", "/tmp"), "purlin-bench-" ++ os:getpid() ++ ".log"),
    {ok, Log} = disk_log:open([{name, make_ref()}, {file, File}]),
    [ok = disk_log:log(Log, {event, N, <<"logged in">>}) || N <- lists:seq(1, 30000)],
    Sum = sum(Log, start, 0),
    ok = disk_log:close(Log),
    ok = file:delete(File),
    Sum.

sum(Log, From, Sum) ->
    case disk_log:chunk(Log, From, 4) of
        eof -> Sum;
        {Next, Events} -> sum(Log, Next, Sum + lists:sum([N || {event, N, _} <- Events]))
    end.
