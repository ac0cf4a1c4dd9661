%% Wrong arguments and rare options of the built-in functions about processes, timers and code.
-module(process_corners).
-export([main/0, idle/0, id/1]).

id(X) -> X.
idle() -> receive stop -> ok end.
dead() -> {Pid, Ref} = spawn_monitor(fun() -> ok end), receive {'DOWN', Ref, _, _, _} -> Pid end.
drain() -> receive Message -> [Message | drain()] after 30 -> [] end.
remote() -> binary_to_term(<<131, 88, 100, 3:16, "a@b", 1:32, 0:32, 1:32>>).
remote_ref() -> binary_to_term(<<131, 90, 3:16, 100, 3:16, "a@b", 1:32, 1:96>>).
sleeper() -> asleep(spawn(?MODULE, idle, [])).
asleep(Pid) -> case process_info(Pid, status) of {status, waiting} -> Pid; _ -> timer:sleep(1), asleep(Pid) end.

calls() ->
    Ref = make_ref(),
    [{send, [nobody, m]}, {send, [{nobody, node()}, m]}, {send, [{1, 2}, m]}, {send, [Ref, m]}, {send, [1, m]},
     {send, [remote(), m]}, {send, [remote(), m, [noconnect]]}, {send, [self(), m, [bad]]}, {send, [{a, a@b}, m]},
     {link, [a]}, {link, [dead()]}, {unlink, [a]}, {unlink, [remote()]}, {exit, [a, b]}, {exit, [remote(), b]},
     {monitor, [process, 1]}, {monitor, [port, self()]}, {monitor, [bad, self()]}, {monitor, [process, self(), [bad]]},
     {monitor, [process, remote()]}, {monitor, [process, {a, a@b}]}, {monitor, [port, nobody]},
     {monitor, [process, dead(), [{tag, {t, 1}}]]}, {monitor, [time_offset, x]},
     {demonitor, [a]}, {demonitor, [Ref, [bad]]}, {demonitor, [Ref, [info, flush]]}, {demonitor, [remote_ref()]},
     {alias, [[bad]]}, {unalias, [Ref]}, {unalias, [a]},
     {register, [undefined, self()]}, {register, [init, self()]}, {register, [x, dead()]}, {register, [x, remote()]},
     {register, [x, whereis(init)]}, {unregister, [nobody]}, {whereis, [1]},
     {spawn, [a, b, c]}, {spawn, [1]}, {spawn_opt, [a, b, [], [bad]]}, {spawn_opt, [a, b, [], [{priority, bad}]]},
     {spawn_opt, [a, b, [], [{max_heap_size, 1}]]}, {spawn_opt, [a, b, [], bad]}, {spawn_request, [a, b, [], [bad]]},
     {spawn_request, [?MODULE, id, [1], [monitor, {reply_tag, t}]]}, {spawn_request, [a, b, [], bad]},
     {process_flag, [trap_exit, 1]}, {process_flag, [bad, 1]}, {process_flag, [priority, bad]},
     {process_flag, [min_heap_size, -1]}, {process_flag, [save_calls, 20000]}, {process_flag, [dead(), save_calls, 1]},
     {process_flag, [max_heap_size, #{size => 1000, kill => false}]}, {process_flag, [self(), bad, 1]},
     {process_info, [dead()]}, {process_info, [remote()]}, {process_info, [self(), bad]}, {process_info, [self(), []]},
     {process_info, [self(), [registered_name, trap_exit]]}, {process_info, [self(), registered_name]},
     {process_info, [sleeper(), [current_function, initial_call, status, current_stacktrace, catchlevel]]},
     {process_info, [dead(), bad]}, {is_process_alive, [remote()]}, {is_process_alive, [a]},
     {group_leader, [self(), dead()]}, {group_leader, [a, self()]},
     {garbage_collect, [dead()]}, {garbage_collect, [sleeper(), [{async, t}]]}, {garbage_collect, [a]},
     {suspend_process, [self()]}, {suspend_process, [dead()]}, {resume_process, [sleeper()]},
     {send_after, [-1, self(), m]}, {send_after, [1.0, self(), m]}, {send_after, [1, remote(), m]},
     {send_after, [1, self(), m, [bad]]}, {send_after, [1 bsl 62, self(), m]}, {start_timer, [0, self(), m]},
     {cancel_timer, [a]}, {cancel_timer, [Ref, [{async, true}]]}, {cancel_timer, [Ref, [{info, false}]]},
     {read_timer, [Ref, [{info, true}]]}, {read_timer, [remote_ref()]},
     {hibernate, [a, b, c]}, {bump_reductions, [-1]}, {unique_integer, [[bad]]},
     {raise, [bad, r, []]}, {raise, [error, r, [bad]]}, {raise, [exit, r, [{m, f, 1}]]},
     {apply, [a, []]}, {apply, [fun id/1, [1, 2]]}, {apply, [fun id/1, a]}, {apply, [1, f, []]},
     {make_fun, [a, b, 256]}, {fun_info, [fun id/1, bad]}, {fun_info, [fun lists:sort/1]},
     {function_exported, [a, b, c]}, {function_exported, [erlang, abs, 1]}, {module_loaded, [1]},
     {delete_module, [nothing]}, {purge_module, [nothing]}, {check_old_code, [1]}, {check_process_code, [dead(), lists]},
     {get_module_info, [nothing]}, {get_module_info, [?MODULE, exports]}, {get_module_info, [lists, bad]},
     {system_info, [bad]}, {system_flag, [bad, 1]}, {statistics, [bad]}, {memory, [bad]}, {halt, [-1]}, {halt, [0, [bad]]},
     {is_record, [{a}, a, 1]}, {is_record, [{a}, 1, 1]}, {is_function, [a, -1]}, {node, [a]}, {size, [<<1:9>>]}].

main() ->
    [begin
         {_, Monitor} = spawn_monitor(fun() -> exit({outcome(Function, Arguments), drain()}) end),
         receive {'DOWN', Monitor, _, _, Result} -> io:format("~w ~w: ~0p~n", [N, Function, plain(Result)]) end
     end || {N, {Function, Arguments}} <- lists:enumerate(calls())].

outcome(Function, Arguments) ->
    try apply(erlang, Function, Arguments)
    catch Class:Reason:Trace -> {Class, Reason, [{M, F, proplists:get_value(error_info, Where)} || {M, F, _, Where} <- [hd(Trace)]]}
    end.

plain(Term) when is_pid(Term) -> pid;
plain(Term) when is_reference(Term) -> ref;
plain(Term) when is_function(Term) -> function;
plain(Term) when is_tuple(Term) -> list_to_tuple(plain(tuple_to_list(Term)));
plain([Head | Tail]) -> [plain(Head) | plain(Tail)];
plain(Term) -> Term.
