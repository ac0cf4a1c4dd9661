%% What a NIF library may rely on when it reads terms, frees resources, starts threads or loses its process.
-module(nif_safety).
-export([main/0, share_tuple/1, reuse_address/0, walk/2, free_chain/1, release_locked/0, stack_kilowords/1, outlive/1,
         steps/0, watch/1]).
-import(check, [next/0, await/1]).

main() ->
    ok = erlang:load_nif(check:compile_library(?FILE, "library", []), 0),
    check:run([
        {threads_read_one_array, fun ?MODULE:share_tuple/1, [{a, 0, [b]}, {}, erlang:make_tuple(1000, x)]},
        {a_new_tuple_at_an_old_address, fun ?MODULE:reuse_address/0},
        {iterators, fun(Size) ->
            Map = maps:from_list([{N, -N} || N <- lists:seq(1, Size)]),
            {There, Back} = ?MODULE:walk(Map, 1),
            {lists:sort(There) =:= lists:sort(maps:to_list(Map)), Back =:= lists:reverse(There),
             ?MODULE:walk(Map, 0) =:= {Back, There}}
        end, [0, 1, 32, 33, 1000]},
        {chain, fun() -> ?MODULE:free_chain(200000), next() end},
        {release_under_the_destructors_lock, fun() -> ?MODULE:release_locked(), next() end},
        {stack, fun(Asked) -> ?MODULE:stack_kilowords(Asked) >= Asked end, [64, 4096]},
        {killed_in_a_dirty_call, fun() ->
            {Pid, _} = Caller = spawn_monitor(?MODULE, outlive, [self()]),
            started = next(),
            exit(Pid, kill),
            {await(Caller), next(), receive Late -> Late after 50 -> ?MODULE:steps() end}
        end},
        {monitored_by, fun() ->
            Pid = spawn_link(fun() -> next() end),
            Resource = ?MODULE:watch(Pid),
            process_info(Pid, monitored_by) =:= {monitored_by, [Resource]}
        end}
    ]).

share_tuple(_) -> erlang:nif_error(undef).
reuse_address() -> erlang:nif_error(undef).
walk(_, _) -> erlang:nif_error(undef).
free_chain(_) -> erlang:nif_error(undef).
release_locked() -> erlang:nif_error(undef).
stack_kilowords(_) -> erlang:nif_error(undef).
outlive(_) -> erlang:nif_error(undef).
steps() -> erlang:nif_error(undef).
watch(_) -> erlang:nif_error(undef).
