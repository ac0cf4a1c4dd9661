%% What the VM can say about bytecode.
-module(purlin_code).

-export([explain/1, is_native/3, precompile/1, kept_plans/0, precompile_plan/1]).

%% Checks all of a .beam file without loading it, and says what is wrong.
-spec explain(binary()) -> ok | {error, string()}.
explain(_Beam) ->
    erlang:nif_error(undef).

%% Whether Purlin supplies the function in C++. erlang:is_builtin/3 answers as the stock VM does.
-spec is_native(module(), atom(), arity()) -> boolean().
is_native(_Module, _Name, _Arity) ->
    erlang:nif_error(undef).

%% Puts a module's optimised code in the cache, without loading it.
-spec precompile(binary()) ->
          {ok, Cached :: non_neg_integer(), Declined :: non_neg_integer()} | {error, string()}.
precompile(_Beam) ->
    erlang:nif_error(undef).

%% One for each function that a run found hot and had no time to compile.
-spec kept_plans() -> [binary()].
kept_plans() ->
    erlang:nif_error(undef).

-spec precompile_plan(binary()) -> {ok, Cached :: 0..1, Declined :: 0..1} | {error, string()}.
precompile_plan(_Plan) ->
    erlang:nif_error(undef).
