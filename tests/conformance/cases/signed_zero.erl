%% Where 0.0 and -0.0 are one term, and where they are two, which depends on the release.
-module(signed_zero).
-export([main/0]).
-import(check, [id/1]).

main() ->
    <<Negative/float>> = id(<<128, 0:56>>),
    Zeros = [0.0, Negative],
    Pairs = check:pairs([0 | Zeros], Zeros),
    Many = maps:from_list([{N, N} || N <- lists:seq(1, 40)]),
    check:run([
        {operators, hot(fun(A, B) -> {A =:= B, A =/= B, A == B, A < B, A >= B, min(A, B), max(A, B)} end), Pairs},
        {nested, hot(fun(A, B) -> {{A} =:= {B}, [1, A] =:= [1, B], {A, 1} < {B, 2}, #{a => A} =:= #{a => B}} end), Pairs},
        {matching, hot(fun(A, B) -> case A of B -> same; _ -> different end end), Pairs},
        {constants, hot(fun(A) -> case A of +0.0 -> plus; 1.0 -> one; _ -> other end end), Zeros},
        {keys, fun(A, B) -> {maps:to_list(#{A => 1, B => 2}), is_map_key(A, #{B => 1}), #{A => 1} == #{B => 1}} end, Pairs},
        {large_keys, fun(A, B) -> {map_size(Many#{A => 1, B => 2}), is_map_key(A, Many#{B => 1})} end, Pairs},
        {key_order, fun(A, B) -> erts_internal:cmp_term({A}, {B}) end, Pairs},
        {lists, fun(A, B) -> {lists:member(A, [B]), [A] -- [B], lists:keyfind(A, 1, [{B}]), lists:usort([A, B])} end, Pairs},
        {dictionary, fun(A, B) -> put(A, found), get(B) end, Pairs},
        {hashes, fun(A) -> {erlang:phash2(A), term_to_binary(A)} end, Zeros},
        {tables, fun(Type) -> table(Type, Zeros) end, [set, ordered_set, bag]},
        {match_specs, fun(A, B) -> [ets:match_spec_run([{A}], ets:match_spec_compile([Clause]))
                                    || Clause <- [{{B}, [], [yes]}, {{'$1'}, [{'=:=', '$1', B}], [yes]}]] end, Pairs},
        {signs, hot(fun(A) -> {-A, abs(A), float(A), A * -1, A + 0, A - 0, 0 - A} end), Zeros},
        {float_registers, hot(fun(A) when is_float(A) -> {-(A * 2.0), -A * 3.0 - A, abs(A * 2.0)} end), Zeros}
    ]).

hot(Fun) when is_function(Fun, 1) -> fun(A) -> distinct([Fun(A) || _ <- lists:seq(1, 20)]) end;
hot(Fun) -> fun(A, B) -> distinct([Fun(A, B) || _ <- lists:seq(1, 20)]) end.

distinct(Results) -> lists:usort([lists:flatten(io_lib:format("~w", [Result])) || Result <- Results]).

table(Type, Zeros) ->
    Table = ets:new(t, [Type]),
    [ets:insert(Table, {Zero, x}) || Zero <- Zeros],
    {ets:info(Table, size), [length(ets:lookup(Table, Zero)) || Zero <- Zeros]}.
