%% JSON Schema, draft 7. The natives are in schema_natives.cpp, and run off the schedulers.
-module(purlin_schema).

-export([compile/1, check/2]).
-export_type([schema/0]).

-type schema() :: reference().

-spec compile(binary()) -> {ok, schema()} | {error, Why :: binary()}.
compile(_) -> erlang:nif_error(undef).

%% The error is that of the first payload to fail, and names the path and the rule.
-spec check(schema(), Payloads :: [binary()]) -> ok | {error, Why :: binary()}.
check(_, _) -> erlang:nif_error(undef).
