%% What the VM can say about bytecode.
-module(purlin_code).

-export([explain/1, is_native/3, precompile/1, kept_plans/0, precompile_plan/1]).
-export([find_compiled/1, keep_compiled/2, read_ahead/0]).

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

%% Bytecode in the cache, under a key that holds all that it was compiled from.
-spec find_compiled(Key :: binary()) -> binary() | none.
find_compiled(_Key) ->
    erlang:nif_error(undef).

-spec keep_compiled(Key :: binary(), Beam :: binary()) -> ok.
keep_compiled(_Key, _Beam) ->
    erlang:nif_error(undef).

%% How many modules another thread had ready when this node's start asked for them.
-spec read_ahead() -> non_neg_integer().
read_ahead() ->
    erlang:nif_error(undef).
