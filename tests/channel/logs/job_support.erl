%% Shell jobs whose sink is the test, and whose ranks wait for files that the test makes.
-module(job_support).

-export([start/1, start/2, await/1, release/1, lines/1, lines/2, numbers/1, forwarders/1, is_running/1]).

start(Script) -> start(Script, #{}).

start(Script, Options) ->
    logger:set_primary_config(level, none),
    Prelude = "await() { while [ ! -e \"$GATES/$1\" ]; do sleep 0.01; done; }; mark() { : > \"$GATES/$1\"; }; ",
    Gates = filename:absname("gates" ++ integer_to_list(erlang:unique_integer([positive]))),
    ok = file:make_dir(Gates),
    put(gates, Gates),
    {ok, Job} = purlin_job:start(maps:merge(#{command => ["sh", "-c", Prelude ++ Script], sink => self(),
                                              env => [{"GATES", Gates}]}, Options)),
    Job.

%% Waits for a rank's `mark NAME`.
await(Name) -> channel_support:eventually(fun() -> filelib:is_file(filename:join(get(gates), Name)) end).

%% Ends the ranks' `await NAME`.
release(Name) -> ok = file:write_file(filename:join(get(gates), Name), <<>>).

%% Takes what has reached the sink from one rank's stdout.
lines(Rank) -> lines(Rank, stdout).

lines(Rank, Stream) ->
    receive
        {purlin_log, _, #{rank := Rank, stream := Stream}, Lines} -> Lines ++ lines(Rank, Stream)
    after 0 ->
        []
    end.

numbers(Last) -> [integer_to_binary(N) || N <- lists:seq(1, Last)].

forwarders(Job) ->
    #{id := Id} = purlin_job:info(Job),
    pg:get_members(purlin_groups, {job, Id}) -- [Job].

is_running(OsPid) ->
    case file:read_file(["/proc/", binary_to_list(OsPid), "/stat"]) of
        {ok, Stat} -> binary:match(Stat, <<") Z ">>) =:= nomatch;
        {error, _} -> false
    end.
