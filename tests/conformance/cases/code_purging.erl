%% Nothing is left running in code that has been discarded, however it came in.
-module(code_purging).
-export([main/0]).

main() ->
    Waits = "fun() -> receive {go, To} -> To ! {hello, [1, 2, 3], \"world\"} end end",
    Plain = compile(["-export([f/0]).", "f() -> " ++ Waits ++ "."]),
    Failing = compile(["-on_load(start/0).", "start() -> register(left_behind, spawn(" ++ Waits ++ ")), ready(), no.",
                       "ready() -> case process_info(whereis(left_behind), status) of {_, waiting} -> ok; _ -> ready() end."]),
    check:run([{entering_during_a_purge, fun() -> lists:usort([race(Plain, purge) || _ <- lists:seq(1, 20)]) end},
               {entering_during_a_soft_purge, fun() -> lists:usort([race(Plain, soft_purge) || _ <- lists:seq(1, 20)]) end},
               {funs_outlive_a_refused_purge, fun() -> refused(Plain) end},
               {funs_pass_to_the_same_code, fun() -> same_code(Plain) end},
               {failed_on_load, fun() -> {code:load_binary(m, "m", Failing), whereis(left_behind)} end}]).

old_fun(Beam) ->
    code:purge(m),
    {module, m} = code:load_binary(m, "m", Beam),
    Fun = m:f(),
    code:delete(m),
    Fun.

%% The processes that are in the module although it has been purged.
race(Beam, Purge) ->
    Fun = old_fun(Beam),
    Spawner = spawn_monitor(fun() -> receive go -> exit(spawn_many(Fun, 100)) end end),
    element(1, Spawner) ! go,
    code:Purge(m),
    Pids = check:await(Spawner),
    Left = [Pid || not erlang:check_old_code(m), Pid <- Pids, {_, {m, _, _}} <- [process_info(Pid, current_function)]],
    [exit(Pid, kill) || Pid <- Pids],
    Left.

spawn_many(_, 0) -> [];
spawn_many(Fun, N) -> Pid = spawn(Fun), erlang:yield(), [Pid | spawn_many(Fun, N - 1)].

refused(Beam) ->
    Fun = old_fun(Beam),
    Inside = spawn(Fun),
    await_waiting(Inside),
    Callers = spawn_monitor(fun() -> exit(lists:usort([call(Fun) || _ <- lists:seq(1, 3000)])) end),
    {lists:usort([code:soft_purge(m) || _ <- lists:seq(1, 15)]), check:await(Callers), code:purge(m), call(Fun)}.

same_code(Beam) ->
    Fun = old_fun(Beam),
    {module, m} = code:load_binary(m, "m", Beam),
    {code:purge(m), call(Fun), code:delete(m)}.

call(Fun) ->
    self() ! {go, self()},
    try Fun() of _ -> check:next() catch error:Reason -> check:drain(), {failed, Reason} end.

await_waiting(Pid) ->
    case process_info(Pid, status) of
        {_, waiting} -> ok;
        _ -> receive after 1 -> await_waiting(Pid) end
    end.

compile(Lines) ->
    Forms = [Form || Line <- ["-module(m)." | Lines], {ok, Tokens, _} <- [erl_scan:string(Line)],
                     {ok, Form} <- [erl_parse:parse_form(Tokens)]],
    {ok, m, Beam} = compile:forms(Forms),
    Beam.
