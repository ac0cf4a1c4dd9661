%% Levenshtein distances, with each row built by body recursion.
-module(edit_distance).
-export([run/0]).

run() ->
    Length = persistent_term:get(length, 300),
    Words = [[$a + (N * Seed * 7919) rem 101 rem 26 || N <- lists:seq(1, Length)] || Seed <- lists:seq(1, 14)],
    lists:sum([distance(A, B) || A <- Words, B <- Words]).

distance(A, B) ->
    lists:last(lists:foldl(fun(Char, [First | _] = Above) -> [First + 1 | row(Char, B, Above, First + 1)] end,
                           lists:seq(0, length(B)), A)).

row(_Char, [], _Above, _Left) -> [];
row(Char, [Other | Rest], [Diagonal | [Up | _] = Above], Left) ->
    Cost = min(min(Up, Left) + 1, if Char =:= Other -> Diagonal; true -> Diagonal + 1 end),
    [Cost | row(Char, Rest, Above, Cost)].
