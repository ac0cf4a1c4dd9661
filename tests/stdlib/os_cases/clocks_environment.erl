%% Clocks, calendars, environment variables and signals.
-module(clocks_environment).
-export([main/0]).
-import(check, [next/0]).
-compile(nowarn_deprecated_function).

main() ->
    check:run([
        {system_time_is_monotonic_time_plus_the_offset, fun() ->
            abs(erlang:monotonic_time() + erlang:time_offset() - erlang:system_time()) < 5000000000
        end},
        {every_unit_tells_the_same_time, fun(Unit) ->
            abs(erlang:convert_time_unit(erlang:system_time(Unit), Unit, second) - os:system_time(second)) < 5
        end, [second, millisecond, microsecond, nanosecond, native, milli_seconds, 7, 1 bsl 40]},
        {a_bad_unit_is_refused, fun erlang:monotonic_time/1, [0, -1, hour, 1.0]},
        {now_never_repeats, fun() -> L = [now() || _ <- lists:seq(1, 1000)], lists:usort(L) =:= L end},
        {posix_to_universal, fun erlang:posixtime_to_universaltime/1, [0, -1, 951782400, 4102444800, a]},
        {universal_to_posix, fun erlang:universaltime_to_posixtime/1, dates()},
        {universal_to_local, fun erlang:universaltime_to_localtime/1, dates()},
        {local_to_universal, fun erlang:localtime_to_universaltime/2,
         check:pairs([{{2020, 7, 1}, {1, 2, 3}}], [false, undefined, maybe_so])},
        {a_variable_can_be_set_read_and_unset, fun(Name, Value) ->
            [os:putenv(Name, Value), os:getenv(Name), lists:keyfind(Name, 1, os:env()), os:unsetenv(Name), os:getenv(Name)]
        end, [["V", "a=b"], ["V", ""], [[229], [955]], ["", "x"], ["A=B", "x"], ["V", [0]], [v, "x"], ["V", <<"x">>]]},
        {a_child_sees_the_nodes_variables, fun() -> os:putenv("V", "it's"), os:cmd("echo \"$V\"") end},
        {a_bad_signal_is_refused, fun os:set_signal/2, [[sigkill, handle], [sighup, often], [1, handle]]},
        {a_handled_signal_reaches_the_signal_server, fun() ->
            unregister(erl_signal_server),
            register(erl_signal_server, self()),
            os:set_signal(sighup, handle),
            os:cmd("kill -HUP " ++ os:getpid()),
            next()
        end}
    ]).

dates() ->
    [{{1970, 1, 1}, {0, 0, 0}}, {{2024, 2, 29}, {23, 59, 59}}, {{2023, 2, 29}, {0, 0, 0}}, {{1960, 5, 5}, {5, 5, 5}},
     {{2024, 13, 1}, {0, 0, 0}}, {{2024, 1, 1}, {24, 0, 0}}, {{1800, 1, 1}, {0, 0, 0}}, {{9999, 12, 31}, {0, 0, 0}}, {a, b}].
