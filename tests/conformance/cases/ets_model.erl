%% Long seeded runs of mixed ETS operations, which grow and shrink each type of table.
-module(ets_model).
-export([main/0]).
-import(check, [attempt/1, await/1, pairs/2]).

main() ->
    Types = [set, ordered_set, bag, duplicate_bag],
    check:run([
        {mixed_operations, fun mixed/2, pairs(Types, [false, true])},
        {stable_keys_are_seen_once_during_churn, fun churn/1, Types},
        {key_prefix, fun prefix/1, [{3, '_'}, {3.0, '_'}, {3, '$1', '_'}, {'_', 3}, [3 | '_'], {99, '_'}, {3, #{a => '_'}}]},
        {replacement_must_keep_key, fun replace/1,
         [{'$1', [], ['$1']}, {'_', [], ['$_']}, {{1, '_'}, [], [{const, {1, z}}]}, {{'$1', '_'}, [], [{{{element, 1, '$_'}, z}}]},
          {{{'$1', a}, '_'}, [], [{{{{'$1', a}}, z}}]}, {{'_', '_'}, [], [{{'_', z}}]}, {{1, '_'}, [], [{{1.0, z}}]},
          {{'$1', '_'}, [{'=:=', '$1', 1}], [{{1, z}}]}]},
        {repaired_continuation, fun(Type) ->
            Spec = [{{'$1'}, [], ['$1']}],
            T = ets:new(t, [Type]),
            ets:insert(T, [{N} || N <- lists:seq(1, 9)]),
            {First, More} = ets:select(T, Spec, 4),
            lists:sort(First ++ rest(ets:select(ets:repair_continuation(binary_to_term(term_to_binary(More)), Spec))))
        end, Types},
        {slots_hold_everything, fun(Type) ->
            T = ets:new(t, [Type]),
            ets:insert(T, [{N rem 300, N rem 2} || N <- lists:seq(1, 900)]),
            lists:sort(slots(T, 0)) =:= lists:sort(ets:tab2list(T))
        end, Types},
        {fixation_ends_with_its_process, fun() ->
            T = ets:new(t, [public]),
            {await(spawn_monitor(fun() -> ets:safe_fixtable(T, true), exit(ets:info(T, fixed)) end)), ets:info(T, safe_fixed)}
        end},
        {name_is_reusable, fun() ->
            [begin ets:new(again, [named_table]), ets:insert(again, {N}), L = ets:tab2list(again), ets:delete(again), L end || N <- [1, 2]]
        end},
        {options, fun(Options) -> lists:keydelete(memory, 1, ets:info(ets:new(t, Options))) end,
         [[], [private, {read_concurrency, true}], [ordered_set, public, {write_concurrency, true}], [{write_concurrency, auto}],
          [compressed, {keypos, 3}, {heir, none}], [{keypos, 0}], [{heir, x, y}], [set | bag]]},
        {spec_errors, fun(Spec) -> ets:test_ms({1}, Spec) end,
         [x, [], [{'_', []}], [{'_', [], ['$1']}], [{'_', [], [{f, 1}]}], [{'_', [], [{return_trace}]}], [{'_', [], []}],
          [{'_', [], [{{{hd, 1}, {'andalso', true, 2}}}]}]]}
    ]).

mixed(Type, Concurrent) ->
    rand:seed(exsss, 1),
    T = ets:new(t, [Type, public, {write_concurrency, Concurrent}]),
    [begin
         Digest = lists:foldl(fun(_, Sum) -> erlang:phash2({Sum, operate(T, rand:uniform(Choices), key())}) end, 0, lists:seq(1, 4000)),
         {Digest, ets:info(T, size), erlang:phash2(canonical(Type, ets:tab2list(T))), erlang:phash2(canonical(Type, keys(T, ets:last(T))))}
     end || Choices <- [16, 8, 16, 3]].

key() ->
    N = rand:uniform(500),
    element(rand:uniform(4), {N, float(N), {N rem 9, N}, integer_to_binary(N)}).

canonical(ordered_set, List) -> List;
canonical(_, List) -> lists:sort([term_to_binary(Element) || Element <- List]).

keys(_, '$end_of_table') -> [];
keys(T, Key) -> [Key | keys(T, ets:prev(T, Key))].

operate(T, 1, Key) -> ets:delete(T, Key);
operate(T, 2, Key) -> ets:take(T, Key);
operate(T, 3, Key) -> ets:delete_object(T, {Key, rand:uniform(3)});
operate(T, 4, Key) -> ets:lookup(T, Key);
operate(T, 5, Key) -> ets:select_delete(T, [{{Key, '$1'}, [{'>', '$1', 1}], [true]}]);
operate(T, 6, Key) -> attempt(fun() -> ets:update_element(T, Key, {2, rand:uniform(1 bsl 61)}) end);
operate(T, 7, Key) -> attempt(fun() -> ets:update_counter(T, Key, 1 bsl 59, {x, 0}) end);
operate(T, 8, Key) -> attempt(fun() -> ets:select_replace(T, [{{Key, 2}, [], [{const, {Key, 3}}]}]) end);
operate(T, 9, Key) -> ets:insert_new(T, [{Key, 1}, {key(), 2}]);
operate(T, _, Key) -> ets:insert(T, {Key, rand:uniform(3)}).

churn(Type) ->
    T = ets:new(t, [Type, public, {write_concurrency, true}]),
    ets:insert(T, [{N, stable} || N <- lists:seq(1, 3000)]),
    ets:safe_fixtable(T, true),
    Writer = spawn_monitor(fun() -> [ets:insert(T, {-N, churn}) andalso ets:delete(T, -(N div 2)) || N <- lists:seq(1, 8000)] end),
    Seen = rest(ets:select(T, [{{'$1', stable}, [], ['$1']}], 7)),
    {await(Writer), lists:sort(Seen) =:= lists:seq(1, 3000)}.

rest('$end_of_table') -> [];
rest({Found, More}) -> Found ++ rest(ets:select(More)).

slots(T, N) ->
    case ets:slot(T, N) of
        '$end_of_table' -> [];
        Objects -> Objects ++ slots(T, N + 1)
    end.

prefix(Pattern) ->
    T = ets:new(t, [ordered_set]),
    ets:insert(T, [{Key} || A <- lists:seq(1, 40), B <- [1, 3, #{a => 1}], Key <- [{A, B}, {A, B, 0}, [A, B]]]),
    Spec = [{{Pattern}, [], ['$_']}],
    {ets:select(T, Spec), ets:select_reverse(T, Spec), rest(ets:select_reverse(T, Spec, 2))}.

replace(Clause) ->
    T = ets:new(t, [ordered_set]),
    ets:insert(T, [{1, a}, {{2, a}, b}]),
    {ets:select_replace(T, [Clause]), ets:tab2list(T)}.
