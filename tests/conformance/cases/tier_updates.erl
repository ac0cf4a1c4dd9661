%% Updates of tuples under each of the compiler's hints, and what it proves of types, hot and across collections.
-module(tier_updates).
-export([main/0]).
-import(check, [id/1]).

-record(small, {a = 0, b = [], c = 0.5}).
-record(wide, {f1, f2, f3, f4, f5, f6, f7, f8, f9, f10, f11, f12, f13, f14, f15, f16, f17, f18, f19, f20, f21, f22,
               f23, f24, f25, f26, f27, f28, f29, f30 = 0}).

main() ->
    check:run([
        {in_place, fun(N) -> digest(grow(N, #small{})) end, [0, 1, 40, 30000]},
        {in_place_after_collections, fun(N) -> digest(grow_old(N, #small{})) end, [1, 60]},
        {wide_in_place, fun(N) -> digest(widen(N, #wide{})) end, [0, 1, 40, 30000]},
        {a_literal_is_never_changed, fun() -> {[digest(grow(3, #small{})) || _ <- seq(40)], #small{}} end},
        {copies_keep_the_original, fun() -> digest(history(50, id(#small{}))) end},
        {wide_copies, fun() -> digest(wide_history(50, id(#wide{}))) end},
        {same_value, fun() -> [set_a(id(#small{a = N rem 3}), N rem 2) || N <- seq(40)] end},
        {same_constant, fun() -> [reset(id(#small{a = N rem 3})) || N <- seq(40)] end},
        {floats, fun() -> halve(60, #small{}) end},
        {not_a_record, fun(X) -> [check:attempt(fun() -> set_a(X, N) end) || N <- seq(20)] end, [{small}, wrong]},
        {runs_of_setelement, fun() -> [both_ends(id({a, b, c}), N) || N <- seq(30)] end},
        {bounded_arithmetic, fun(X) -> digest([bounded(X, X + N) || N <- seq(40)]) end, edges()},
        {bounded_indices, fun() -> [pick(id(N)) || N <- seq(40)] end},
        {extremes, fun(A, B) -> lists:usort([{min(A, B), max(A, B), clamp(A, B)} || _ <- seq(20)]) end,
         check:pairs([1, 1.0, 1 bsl 70, a], [1, 1.0, -3, []])}
    ]).

seq(N) -> lists:seq(1, N).
digest(Term) -> erlang:phash2(Term).

grow(0, R) -> R;
grow(N, #small{a = A, b = B} = R) -> grow(N - 1, R#small{a = A + N, b = [{N, A} | B]}).

%% The tuple gets old, and must then not be made to point at young terms.
grow_old(0, R) -> R;
grow_old(N, #small{b = B} = R) ->
    [erlang:garbage_collect(self(), [{type, minor}]) || _ <- seq(N rem 4)],
    grow_old(N - 1, R#small{b = [integer_to_list(N) | B]}).

widen(0, R) -> R;
widen(N, #wide{f30 = Sum} = R) -> widen(N - 1, R#wide{f1 = {N}, f17 = [Sum], f30 = Sum + N}).

history(0, R) -> [R];
history(N, R) -> [R | history(N - 1, R#small{a = N, b = R})].

wide_history(0, R) -> [R];
wide_history(N, R) -> [R | wide_history(N - 1, R#wide{f2 = N, f29 = R#wide.f2})].

set_a(R, A) -> R#small{a = A}.
reset(R) -> R#small{a = 0}.

halve(0, R) -> R;
halve(N, #small{c = C} = R) -> halve(N - 1, R#small{c = C / 1024}).

both_ends({_, _, _} = T, V) -> {T, setelement(1, setelement(3, T, V), [V])}.

edges() -> [0, -1, (1 bsl 29) - 20, -(1 bsl 29) - 20, (1 bsl 59) - 20, -(1 bsl 59) - 20, (1 bsl 60) - 20, 1 bsl 64].

bounded(A, B) when is_integer(A), is_integer(B) ->
    {(A band 16#1fffffff) * (B band 16#1fffffff), (A band 16#7fffffff) * (B band 16#7fffffff),
     (A band 16#7ffffffffffffff) + (B band 16#7ffffffffffffff), (A band 16#fffffffffffffff) + (B band 16#fffffffffffffff),
     (A rem 16#800000000000000) - (B rem 16#7ffffffffffffff), (A band 255) < (B band 255), (A band 7) =:= B}.

pick(N) when is_integer(N) ->
    Tuple = case N rem 2 of 0 -> {a, b, c, d}; _ -> {N, N} end,
    check:attempt(fun() -> element((N band 3) + 1, Tuple) end).

clamp(A, B) -> min(max(A, 0), B).
