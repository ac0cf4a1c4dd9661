%% Each shape of bit syntax that compiled code handles in line, at and around the edges of its short cut.
-module(tier_bits).
-export([main/0]).

main() ->
    Strings = [shifted(Shift, noise(Bits)) || Shift <- [0, 3, 8], Bits <- [0, 5, 8, 56, 64, 67, 496, 512, 520, 2048]],
    Starts = Strings ++ [grown(Bytes) || Bytes <- [65, 246, 250]] ++ [wrong],
    Sizes = [-1, 0, 1, 7, 8, 9, 24, 55, 56, 57, 63, 64, 65, 1 bsl 45, 1 bsl 59, 1 bsl 70, wrong],
    Few = Sizes -- [1 bsl 45, 1 bsl 59, 1 bsl 70],
    Integers = [0, -1, 16#5a5a5a5a5a5a5a5, (1 bsl 60) - 1, 1 bsl 60, -(1 bsl 60), -(1 bsl 60) - 1, 1 bsl 63, 1.0],
    Floats = [0.0, 1.5, -0.1, 1.0e-40, 1.0e-300, 3.0e38, 5.0e38, 1.0e300, 7, wrong],
    Codes = [-1, 0, 127, 128, 16#7ff, 16#800, 16#d7ff, 16#d800, 16#dfff, 16#e000, 16#10000, 16#110000, wrong],
    Words = [shifted(Shift, <<Word:64, 1:Shift>>)
             || Shift <- [0, 1], Word <- [16#7ff0 bsl 48, 16#7f80 bsl 48, 16#f07f, 1 | lists:droplast(Integers)]],
    Leads = [16#7f, 16#80, 16#c1, 16#c2, 16#df, 16#e0, 16#ed, 16#ef, 16#f0],
    Encodings = [<<A, B, C/binary>> || A <- Leads, B <- [0, 16#80, 16#9f, 16#a0, 16#bf, 16#c0],
                                       C <- [<<>>, <<16#7f>>, <<16#bf>>, <<16#80, 16#80>>]],
    each(concatenate, fun(A, B) -> <<A/binary, B/binary>> end, Starts, Starts),
    each(concatenate_bits, fun(A, B) -> <<A/bits, 5:3, B/bits, 1:5, B/binary>> end, Starts, Starts),
    each(frame, fun(A, N) -> <<7, A:N/binary, 1:4>> end, Starts, Few),
    each(frame_two, fun(A, B) -> <<1:16, A/binary, B/bits>> end, Starts, Starts),
    each(append_sized, fun(A, N) -> <<A/bits, 16#123456789abcdef:N, 1:1, -2:N/unit:2>> end, Starts, Few),
    each(sized, fun(V, N) -> <<1:3, V:N, 1>> end, Integers, Few),
    each(wide, fun(A, V) -> <<A/bits, V:64, V:57, V:64/little, V:56/little>> end, Starts, Integers),
    each(floats, fun(A, F) -> <<A/bits, F/float, F:32/float, F/float-little, F:32/float-little>> end, Starts, Floats),
    each(computed_floats, fun(F, G) -> <<(F * 2.0):32/float, (G / 3)/float>> end, Floats, Floats),
    each(characters, fun(A, C) -> <<A/bits, C/utf8, C/utf8, 1:2>> end, Starts, Codes),
    each(comprehension, fun(A, N) -> << <<B:N, B/utf8>> || <<B>> <= A>> end, Strings, Few),
    each(split, fun(A, N) -> <<Front:N/binary, Rest/bits>> = A, {Front, Rest} end, Starts, Sizes),
    each(split_bits, fun(A, N) -> <<_:8, Front:N/bits, Rest/bits>> = A, {Front, Rest} end, Starts, Sizes),
    each(skip, fun(A, N) -> <<_:N/binary, Byte, _/bits>> = A, Byte end, Starts, Sizes),
    each(fields, fun(A, N) -> <<U:N, S:N/signed, _/bits>> = A, {U, S} end, Starts, Sizes),
    each(little_fields, fun(A, N) -> <<U:N/little, S:N/little-signed, _/bits>> = A, {U, S} end, Starts, Sizes),
    each(last_field, fun(A, N) -> Skip = bit_size(A) - N, <<_:Skip, U:N>> = A, U end, Starts, Few),
    each(words, fun word/2, Words ++ Starts, lists:seq(1, 8)),
    each(decode, fun(A, Shift) -> <<C/utf8, Rest/bits>> = shifted(Shift, A), {C, Rest} end, Encodings, [0, 5]).

word(<<Word:64, Rest/bits>>, 1) -> {Word, Rest};
word(<<Word:64/signed, Rest/bits>>, 2) -> {Word, Rest};
word(<<Word:64/little, Rest/bits>>, 3) -> {Word, Rest};
word(<<Word:8/little-signed-unit:8, Rest/bits>>, 4) -> {Word, Rest};
word(<<Float/float, Rest/bits>>, 5) -> {Float, Rest};
word(<<Float/float-little, Rest/bits>>, 6) -> {Float, Rest};
word(<<Float:32/float, Other:32/float-little, Rest/bits>>, 7) -> {Float, Other, Rest};
word(<<Float/float, Byte, _/bits>>, 8) -> {noise(8), Float, Byte}.

%% All results are made before any is read, so that an append which spoils an earlier one shows.
each(Name, Shape, Firsts, Seconds) ->
    Results = [try Shape(First, Second) catch error:Why -> {failed, Why} end || First <- Firsts, Second <- Seconds],
    Failures = length([Why || {failed, Why} <- Results]),
    io:format("~w: ~w of ~w fail, ~w~n", [Name, Failures, length(Results), erlang:md5(term_to_binary(Results))]).

noise(Bits) ->
    <<Noise:Bits/bits, _/bits>> = << <<(erlang:md5(<<N>>))/binary>> || N <- lists:seq(0, Bits div 128)>>,
    Noise.

%% A long one then starts in the middle of its buffer.
shifted(Shift, Bits) ->
    <<_:Shift, Shifted/bits>> = list_to_bitstring([<<0:Shift>>, Bits]),
    Shifted.

%% Has room after it, so that the next append is in place.
grown(Bytes) -> lists:foldl(fun(Byte, Binary) -> <<Binary/binary, Byte>> end, <<>>, lists:seq(1, Bytes)).
