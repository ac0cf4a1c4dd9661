%% SQLite, on the files of the node's World. Every function is a native in store_natives.cpp.
-module(purlin_store_engine).

-export([open/3, close/1, run/3, read_marks/1, checksum/1, new_identity/0]).
-export_type([engine/0, step/0, value/0, failure/0]).

-type engine() :: reference().
-type value() :: integer() | binary().
%% A statement, or a write to the file of marks, which is never synced and may fail unnoticed.
-type step() :: {Sql :: binary(), [value()]} | {mark, Position :: non_neg_integer(), binary()}.
-type failure() :: {locked | damaged | failed, Why :: binary()}.

%% Makes whatever is missing.
-spec open(Folder :: binary(), Database :: binary(), Marks :: binary()) -> {ok, engine()} | {error, failure()}.
open(_, _, _) -> erlang:nif_error(undef).

-spec close(engine()) -> ok.
close(_) -> erlang:nif_error(undef).

%% Gives the rows of the last statement, stopping once they pass EnoughBytes. A failure ends the run, and rolls
%% back any transaction.
-spec run(engine(), [step()], EnoughBytes :: non_neg_integer()) -> {ok, [[value()]]} | {error, failure()}.
run(_, _, _) -> erlang:nif_error(undef).

-spec read_marks(engine()) -> binary().
read_marks(_) -> erlang:nif_error(undef).

%% The 64-bit XXH3 of the binaries, joined, as a signed number.
-spec checksum([binary()]) -> integer().
checksum(_) -> erlang:nif_error(undef).

%% A random number of 48 bits.
-spec new_identity() -> non_neg_integer().
new_identity() -> erlang:nif_error(undef).
