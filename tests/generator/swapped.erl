%% The module that concurrent programs reload. It is compiled once for each VERSION.
-module(swapped).
-export([constant/0, wait/1]).

constant() -> {version, [?VERSION]}.

wait(Parent) ->
    Parent ! waiting,
    receive go -> exit({constant(), ?MODULE:constant()}) end.
