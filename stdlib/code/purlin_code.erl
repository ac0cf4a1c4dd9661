%% What the VM can say about bytecode.
-module(purlin_code).

-export([explain/1]).

%% Checks all of a .beam file without loading it, and says what is wrong.
-spec explain(binary()) -> ok | {error, string()}.
explain(_Beam) ->
    erlang:nif_error(undef).
