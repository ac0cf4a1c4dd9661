%% Dijkstra's algorithm on a grid, with gb_sets for the queue and a map of tuples for the distances.
-module(shortest_paths).
-export([run/0]).

run() ->
    Side = persistent_term:get(side, 260),
    lists:sum(maps:values(visit(gb_sets:singleton({0, {1, 1}}), #{}, Side))).

visit(Queue, Done, Side) ->
    case gb_sets:is_empty(Queue) orelse gb_sets:take_smallest(Queue) of
        true -> Done;
        {{_, Place}, Rest} when is_map_key(Place, Done) -> visit(Rest, Done, Side);
        {{Cost, {X, Y} = Place}, Rest} ->
            Next = [{Cost + 1 + (A * 31 + B * 17) rem 9, {A, B}}
                    || {A, B} <- [{X + 1, Y}, {X - 1, Y}, {X, Y + 1}, {X, Y - 1}], A > 0, B > 0, A =< Side, B =< Side,
                       not is_map_key({A, B}, Done)],
            visit(lists:foldl(fun gb_sets:add/2, Rest, Next), Done#{Place => Cost}, Side)
    end.
