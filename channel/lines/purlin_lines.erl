%% Natives on blocks of lines, each of which ends in a newline. They are in lines_natives.cpp.
-module(purlin_lines).

-export([count/1, split/1, whole_size/1, are_similar/3, pack/1, unpack/1]).

-spec count(binary()) -> non_neg_integer().
count(_) -> erlang:nif_error(undef).

%% The lines without their newlines.
-spec split(binary()) -> [binary()].
split(_) -> erlang:nif_error(undef).

%% The bytes up to and including the last newline of any text.
-spec whole_size(binary()) -> non_neg_integer().
whole_size(_) -> erlang:nif_error(undef).

%% Whether the edit distance of two lines is at most Thousandths of the longer one's size.
-spec are_similar(binary(), binary(), Thousandths :: 0..1000) -> boolean().
are_similar(_, _, _) -> erlang:nif_error(undef).

%% Joins the binaries, and compresses them as one Zstandard frame.
-spec pack([binary()]) -> binary().
pack(_) -> erlang:nif_error(undef).

%% It is a badarg if that is not such a frame, or holds more than 256 MiB.
-spec unpack(binary()) -> binary().
unpack(_) -> erlang:nif_error(undef).
