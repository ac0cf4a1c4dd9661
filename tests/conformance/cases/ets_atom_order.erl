%% A small table with atom keys is listed in stock's order, which OTP 28 changed.
%% until: 27
-module(ets_atom_order).
-export([main/0]).

main() ->
    G = digraph:new(),
    [digraph:add_vertex(G, V) || V <- [database, recovery, networking, kernel_ready, routing, events, a, b]],
    io:format("~w~n", [digraph:vertices(G)]).
