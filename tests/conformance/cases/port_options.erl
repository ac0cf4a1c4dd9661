%% Which options and names open_port/2 accepts, and what they do.
-module(port_options).
-export([main/0]).

main() ->
    check:run([{option, fun(Options) -> opens({spawn_executable, "/bin/true"}, Options) end,
                [[line], [{line, 0}], [{line, a}], [{packet, 0}], [{packet, 3}], [{packet, 2}, line],
                 [{line, 5}, {packet, 2}], [{packet, 2}, stream, {line, 5}], [{line, 5}, stream],
                 [in | out], [{a, b, c}],
                 [{env, [{"V", [x]}]}], [{env, [{"V", x}]}], [{env, [{"V", ["a", ["b"]]}]}], [{env, [{"V", <<"a">>}]}],
                 [{env, [{v, "a"}]}], [{env, [{[v], "a"}]}], [{env, [{"", "a"}]}], [{env, [{"A=B", "a"}]}],
                 [{env, [{"=A", "a"}]}], [{env, [{"V", [0]}]}], [{env, [{<<"V">>, "a"}]}], [{env, v}],
                 [{args, [a]}], [{args, [[a]]}], [{args, [["a", "b"]]}], [{args, [<<"a">>]}], [{args, [[<<"a">>]]}],
                 [{args, "a"}], [{args, [""]}], [{arg0, a}], [{arg0, <<"a">>}], [{arg0, 1}], [{cd, '/'}],
                 [{cd, <<"/">>}], [{cd, ["/", ["."]]}], [{cd, [<<"/">>]}], [{cd, 1}], [{parallelism, 1}],
                 [{busy_limits_port, {1, 2}}], [{busy_limits_port, {2, 1}}], [{busy_limits_port, {0, 1}}],
                 [{busy_limits_port, {a, b}}], [{busy_limits_port, {-1, 1}}], [{busy_limits_port, disabled}],
                 [{busy_limits_msgq, {1, 2}}], [{busy_limits_msgq, {0, 0}}], [{busy_limits_msgq, {a, 1}}]]},
               {name, fun opens/2,
                [[{spawn, true}, []], [{spawn, <<"true">>}, []], [{spawn, ["tr", "ue"]}, []], [{spawn, [true]}, []],
                 [{spawn, 1}, []], [{spawn, "true"}, [{args, []}]], [{spawn, "true"}, [{arg0, "a"}]],
                 [{spawn_executable, '/bin/true'}, []], [{spawn_executable, "absent"}, []],
                 [{spawn_executable, ""}, []], [{spawn_driver, "absent"}, []], [{fd, a, 1}, []], ["true", []]]},
               {parallelism, fun parallelism/1, [[], [{parallelism, true}], [{parallelism, false}]]},
               {lines, fun lines/1, [[line], [{line, 600}], [{line, 4}, stream], [{line, 600}, eof]]},
               {environment, fun environment/1, [[{"V", "a"}, {"V", "b"}], [{"V", "a"}, {"V", false}], [{"V", ""}]]},
               {never_busy, fun never_busy/0}]).

opens(Name, Options) -> is_port(open_port(Name, Options)).

parallelism(Options) -> erlang:port_info(open_port({spawn, "cat"}, Options), parallelism).

lines(Options) ->
    process_flag(trap_exit, true),
    Port = open_port({spawn, "printf '%0520d\\nend' 0"}, Options),
    case output(Port) of
        [{_, _} | _] = Lines -> [{Flag, length(Text)} || {Flag, Text} <- Lines];
        Pieces -> iolist_size(Pieces)
    end.

environment(Variables) ->
    process_flag(trap_exit, true),
    lists:append(output(open_port({spawn, "printf %s \"${V-unset}\""}, [{env, Variables}]))).

output(Port) ->
    case check:next() of
        {Port, {data, Data}} -> [Data | output(Port)];
        _End -> []
    end.

%% The shell reads a byte at a time, so the port's queue grows.
never_busy() ->
    Port = open_port({spawn, "sh -c 'read -r line'"}, [{busy_limits_port, disabled}, {busy_limits_msgq, disabled}]),
    Block = binary:copy(<<"x">>, 100000),
    [port_command(Port, Block, [nosuspend]) || _ <- [1, 2, 3]].
