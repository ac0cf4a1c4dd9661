%% Patterns that test a size once and then read several fields, and sizes of what is left of a match.
-module(tier_match_commands).
-export([main/0]).

main() ->
    Noise = << <<(N * 37 + 200)>> || N <- lists:seq(1, 40) >>,
    Shapes = [<<Head/binary, Noise:Bits/bits>> || Head <- [<<>>, <<"GET ">>, <<"GET /index">>, <<255, 254>>, <<1>>],
                                                  Bits <- [0, 3, 8, 16, 24, 32, 47, 48, 64, 72, 120, 320]],
    Inputs = [wrong | [shifted(Shift, Shape) || Shift <- [0, 3], Shape <- Shapes]],
    check:run([{Name, fun() -> [erlang:phash2([check:attempt(fun() -> Fun(In) end) || In <- Inputs]) || _ <- [1, 2]] end}
               || {Name, Fun} <- [{words, fun words/1}, {signed, fun signed/1}, {little, fun little/1},
                                  {odd, fun odd/1}, {literals, fun literals/1}, {units, fun units/1},
                                  {parts, fun parts/1}, {long, fun long/1}, {rest_size, fun rest_size/1},
                                  {guarded_size, fun guarded_size/1}, {either_size, fun either_size/1},
                                  {count, fun(In) -> count(In, 0) end}]]).

shifted(Shift, Bits) ->
    <<_:Shift, Moved/bits>> = check:id(<<0:Shift, Bits/bits>>),
    Moved.

words(<<A:8, B:16, C:32>>) -> {exact, A, B, C};
words(<<A:32, _:16, B:16, Rest/binary>>) -> {A, B, Rest};
words(<<A:16, _/bits>>) -> A.

signed(<<A:8/signed, B:16/signed, C:32/signed, _/bits>>) -> {A, B, C};
signed(<<A:8/signed, _/bits>>) -> A.

little(<<A:16/little, B:32/little-signed, C:16/little-signed, _/bits>>) -> {A, B, C};
little(<<A:32/little, _/bits>>) -> A;
little(<<A:12/little, _/bits>>) -> A.

odd(<<A:1, B:3/signed, C:13, D:47, _/bits>>) -> {A, B, C, D};
odd(<<A:0, B:3>>) -> {A, B}.

literals(<<"GET /index", Rest/bits>>) -> {index, Rest};
literals(<<"GET ", A, _/binary>>) -> {get, A};
literals(<<255, 254, Rest/binary>>) -> {mark, Rest};
literals(<<1, A:4, 13:4, _/bits>>) -> {one, A};
literals(<<16#4745:16, 2:3, _/bits>>) -> prefix;
literals(<<_/bits>>) -> other.

units(<<A, Rest/binary-unit:24>>) -> {threes, A, Rest};
units(<<A, Rest/binary-unit:16>>) -> {twos, A, Rest};
units(<<_:3, Rest/binary>>) -> {after_three, Rest};
units(<<_:1000000, _/bits>>) -> huge;
units(<<_:(1 bsl 50), _/bits>>) -> impossible.

parts(<<A:2/binary, B:5/bits, C:3, D:4/binary-unit:16, _/bits>>) -> {A, B, C, D};
parts(<<A:0/binary, B, _/bits>>) -> {A, B}.

long(<<A:64, B:56/signed, C:72, _/bits>>) -> {A, B, C};
long(<<A:64/little-signed, _/bits>>) -> A.

rest_size(<<_, Rest/bits>>) -> {byte_size(Rest), bit_size(Rest)}.

guarded_size(<<A, Rest/binary>>) when byte_size(Rest) > 4 -> {A, guarded_size(Rest)};
guarded_size(<<_:3, Rest/bits>>) when bit_size(Rest) rem 2 =:= 1 -> odd;
guarded_size(Other) when byte_size(Other) < 3 -> short;
guarded_size(_) -> neither.

either_size(<<255, Rest/bits>>) -> size_of(Rest);
either_size(Other) -> size_of(Other).

size_of(<<254, _/bits>>) -> marked;
size_of(Bits) -> bit_size(Bits).

count(<<C, Rest/binary>>, Sum) -> count(Rest, Sum + C * byte_size(Rest));
count(<<>>, Sum) -> Sum.
