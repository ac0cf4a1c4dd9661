%% A NIF library, built from nif_api.c against the stock headers, that calls across erl_nif.h.
-module(nif_api).
-export([main/0]).
-import(check, [await/1, next/0]).

main() ->
    Source = filename:rootname(?FILE) ++ ".c",
    Compiler = open_port({spawn_executable, os:find_executable("clang-19")},
                         [exit_status, {args, ["-shared", "-fPIC", "-Wall", "-Werror", "-o", "nif_api.so", Source,
                                               "-I", filename:join([code:root_dir(), "usr", "include"])]}]),
    {Compiler, {exit_status, 0}} = next(),
    Load = fun(Path, Status) -> case erlang:load_nif(Path, Status) of {error, {Why, _}} -> Why; ok -> ok end end,
    Terms = [0, -1, 1 bsl 31, 1 bsl 63, 1 bsl 64, 1.5, a, '\x{e9}', '\x{3b1}', "abc", "a long string", [a | b], [], {0, {0}},
             <<"bin">>, <<1:1>>, ["io", <<"list">>], #{0 => 0, a => [0]}],
    check:run([
        {load, Load, [["./absent", 0], ["./nif_api", 7], ["./nif_api", 0], ["./nif_api", 0]]},
        {inspect, fun inspect/1, Terms},
        {rebuild, fun(T) -> rebuild(T) =:= T end, [maps:from_keys(lists:seq(0, 99), {0}), lists:seq(0, 99) | Terms]},
        {raise, fun raise/1, [badarg, {custom, 0}]},
        {scheduled, fun count_down/3, [[100000, 0, 0], [3, 1, 0], [3, 2, 0]]},
        {dirty, fun dirty/0},
        {thread_sends, fun() -> {send_from_thread({0, fun lists:sort/1, binary:copy(<<1>>, 70)}), next()} end},
        {destructor, fun() -> await(spawn_monitor(fun() -> Me = self(), spawn(fun() -> object(Me) end), exit(next()) end)) end},
        {object_binary, fun() -> O = object(self()), {object_bytes(binary_to_term(term_to_binary(O))), O} end},
        {monitor, fun(Keep) ->
            {Pid, _} = Target = spawn_monitor(fun check:next/0),
            Object = object(self()),
            Status = watch(Object, Pid, Keep),
            Pid ! stop,
            {Status, await(Target), Keep andalso next(), watch(Object, Pid, Keep), object_bytes(Object)}
        end, [true, false]},
        {select, fun() -> Object = object(self()), {select_pipe(Object), next(), close_pipe(Object), next(), object_bytes(Object)} end},
        {upgrade, fun() ->
            Hash = crypto:hash_update(crypto:hash_init(sha256), "kept across "),
            [{code:purge(crypto), code:load_file(crypto), crypto:hash_final(crypto:hash_update(Hash, "upgrades"))} || _ <- [1, 2, 3]]
        end},
        {queue, fun queue/2, [[[<<"ab">>, <<>>, binary:copy(<<"c">>, 100)], 3], [[], 0], [[x], 0]]}
    ]).

inspect(_Term) -> erlang:nif_error(undef).
rebuild(_Term) -> erlang:nif_error(undef).
raise(_Reason) -> erlang:nif_error(undef).
count_down(_Count, _Flags, _Sum) -> erlang:nif_error(undef).
dirty() -> erlang:nif_error(undef).
send_from_thread(_Message) -> erlang:nif_error(undef).
object(_Listener) -> erlang:nif_error(undef).
object_bytes(_Object) -> erlang:nif_error(undef).
watch(_Object, _Pid, _Keep) -> erlang:nif_error(undef).
select_pipe(_Object) -> erlang:nif_error(undef).
close_pipe(_Object) -> erlang:nif_error(undef).
queue(_Binaries, _Skip) -> erlang:nif_error(undef).
