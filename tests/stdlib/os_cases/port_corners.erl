%% Ownership, signals, framing and back-pressure of ports.
-module(port_corners).
-export([main/0]).
-import(check, [next/0]).

main() ->
    check:run([
        {info_counts_bytes_and_names_relatives, fun() ->
            P = cat([]), register(a_port, P), monitor(port, a_port), port_command(a_port, "abc"), next(),
            [erlang:port_info(a_port, I) || I <- [registered_name, input, output, links, connected, monitored_by, queue_size]]
                ++ [[K || {K, _} <- erlang:port_info(P)], lists:member(P, erlang:ports()), port_close(P), next(), whereis(a_port)]
        end},
        {bad_arguments_are_refused, fun(F, Arguments) -> apply(erlang, F, [cat([]) | Arguments]) end,
         [[port_command, [a]], [port_command, ["", [force]]], [port_command, ["", [a]]], [port_control, [1, ""]], [port_call, [1, a]],
          [port_info, [a]], [port_connect, [a]], [port_get_data, []]]},
        {bad_settings_are_refused, fun erlang:open_port/2,
         [[{spawn, "true"}, [a]], [{spawn, "true"}, [{args, []}]], [{spawn, "true"}, [{env, [{"A=", "b"}]}]], [{spawn_driver, "none"}, []],
          [{spawn, "true"}, [{line, 1}, {packet, 1}]], [{spawn, 1}, []], [{fd, a, 1}, []]]},
        {an_exit_signal_closes_a_port, fun(Reason) -> process_flag(trap_exit, true), exit(cat([]), Reason), next() end, [normal, kill, {a, "b"}]},
        {only_its_owner_ends_a_port_by_a_normal_exit, fun(Reason) ->
            process_flag(trap_exit, true), P = cat([]),
            check:await(spawn_monitor(fun() -> link(P), exit(Reason) end)),
            case Reason of normal -> receive M -> M after 200 -> erlang:port_info(P, name) end; crash -> next() end
        end, [normal, crash]},
        {a_bad_message_is_a_bad_signal, fun(Make) -> process_flag(trap_exit, true), cat([]) ! Make(), next() end,
         [fun() -> hello end, fun() -> {self(), {command, a}} end, fun() -> {whereis(init), close} end]},
        {a_new_owner_gets_the_data, fun() ->
            P = cat([]), Self = self(),
            Owner = spawn(fun() -> Self ! {got, next()} end),
            port_connect(P, Owner), unlink(P), monitor(port, P), port_command(P, "x"),
            lists:sort([next(), next()])
        end},
        {connect_by_message_answers_the_old_owner, fun() -> P = cat([]), P ! {self(), {connect, whereis(init)}}, [next(), port_close(P)] end},
        {lines_are_cut_at_the_limit, fun(Text) -> collect(shell("printf '" ++ Text ++ "'", [{line, 3}, eof])) end,
         ["abc\\nabcd\\n", "a\\r\\nb\\rc\\n", "abcdef", ""]},
        {descriptors_three_and_four_replace_stdio, fun() ->
            P = shell("head -c 2 <&3 >&4", [nouse_stdio, eof]), port_command(P, "hi"), collect(P)
        end},
        {the_program_name_and_arguments_arrive_as_given, fun() ->
            P = open_port({spawn_executable, "/bin/sh"}, [{arg0, "x"}, {args, ["-c", "printf '%s|' \"$@\"", "sh", "a b", "", <<"$c">>, [955]]}, eof]),
            collect(P)
        end},
        {a_missing_command_or_folder_is_an_exit_status, fun(Command, Options) ->
            P = open_port({spawn, Command}, [exit_status, stderr_to_stdout | Options]),
            receive {P, {exit_status, Status}} -> Status end
        end, [["no-such-command", []], ["true", [{cd, "none"}]]]},
        {a_full_port_is_busy_and_loses_nothing, fun() ->
            P = shell("until [ -e go ]; do sleep 0.02; done; head -c 3000000 | wc -c", [eof]),
            Chunk = binary:copy(<<0>>, 100000),
            Taken = length([x || _ <- lists:seq(1, 30), port_command(P, Chunk, [nosuspend])]),
            ok = file:write_file("go", ""),
            [port_command(P, Chunk) || _ <- lists:seq(Taken + 1, 30)],
            {Taken < 30, collect(P)}
        end},
        {closing_a_port_still_writes_its_queue, fun() ->
            P = shell("sleep 0.1; wc -c >partial; mv partial count", []),
            port_command(P, binary:copy(<<0>>, 500000)), port_close(P),
            (fun Wait() -> case file:read_file("count") of {ok, B} -> B; _ -> timer:sleep(20), Wait() end end)()
        end},
        {writing_to_a_closed_pipe_is_epipe, fun() ->
            %% Stock's spawner holds the pipe open for a moment longer than the child, so a first write may succeed.
            process_flag(trap_exit, true), P = shell("exec <&-; while echo; do sleep 0.02; done 2>&-", []),
            (fun Write() -> case next() of {P, {data, _}} -> catch port_command(P, "x"), Write(); Exit -> Exit end end)()
        end},
        {many_programs_run_at_once, fun() ->
            Ports = [shell("exit " ++ integer_to_list(N), [exit_status]) || N <- lists:seq(1, 100)],
            lists:sum([receive {P, {exit_status, S}} -> S end || P <- Ports])
        end}
    ]).

cat(Options) -> open_port({spawn, "cat"}, Options).

shell(Script, Options) -> open_port({spawn_executable, "/bin/sh"}, [{args, ["-c", Script]} | Options]).

collect(P) -> receive {P, {data, D}} -> [D | collect(P)]; {P, eof} -> [] end.
