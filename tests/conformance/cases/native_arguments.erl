%% Every data native on every combination of edge and wrong arguments. Plain badarg is only counted.
-module(native_arguments).
-export([main/0]).

main() ->
    lists:foreach(fun cover/1, signatures()),
    Floats = [Digits * math:pow(10, Exponent) || Digits <- [1, 15, -123, 1 / 3], Exponent <- lists:seq(-105, 105)],
    io:format("~s~n", [lists:join($\n, [float_to_list(Float, [short]) || Float <- Floats])]),
    Maps = [maps:from_list([{N * Step, Step} || N <- lists:seq(1, Size)]) || Step <- [1, 3], Size <- [5, 33, 40, 3000]],
    [io:format("~w~n", [merged(Left, Right)]) || Left <- Maps, Right <- [Left#{1 => changed} | Maps]].

merged(Left, Right) ->
    Map = maps:merge(Left, Right),
    {map_size(Map), erlang:phash2(Map), Map =:= maps:from_list(maps:to_list(Left) ++ maps:to_list(Right))}.

cover({Module, Names, Kinds}) when is_list(Names) ->
    [cover({Module, Name, Kinds}) || Name <- Names];
cover({Module, Name, Kinds}) ->
    Outcomes = [{Args, outcome(Module, Name, Args)} || Args <- product([values(Kind) || Kind <- Kinds])],
    Shown = [io_lib:format("~w:~w~W -> ~w~n", [Module, Name, Args, 14, Outcome])
             || {Args, Outcome} <- Outcomes, Outcome =/= badarg],
    io:format("~ts~w:~w: ~w refused~n", [Shown, Module, Name, length(Outcomes) - length(Shown)]).

outcome(Module, Name, Args) ->
    try {apply(Module, Name, Args)}
    catch error:Reason:Stack ->
        case [Cause || {error_info, #{cause := Cause}} <- element(4, hd(Stack))] of
            [] -> Reason;
            [Cause] -> {Reason, Cause}
        end
    end.

product([]) -> [[]];
product([Values | Rest]) -> [[Value | Others] || Others <- product(Rest), Value <- Values].

signatures() ->
    [{erlang, ['++', '--'], [list, list]},
     {lists, reverse, [list, few]},
     {lists, member, [key, list]},
     {lists, [keyfind, keymember, keysearch], [key, index, pairs]},
     {erlang, [setelement, insert_element], [index, tuple, one]},
     {erlang, delete_element, [index, tuple]},
     {erlang, append_element, [tuple, one]},
     {erlang, make_tuple, [index, one, pairs]},
     {erlang, [list_to_tuple, tuple_to_list, atom_to_list, phash2, term_to_binary, external_size, fun_to_list], [any]},
     {erlang, phash, [any, index]},
     {erlang, [list_to_atom, list_to_existing_atom], [chardata]},
     {erlang, [binary_to_atom, binary_to_existing_atom], [chardata, encoding]},
     {erlang, atom_to_binary, [any, encoding]},
     {erlang, [integer_to_list, integer_to_binary], [number, base]},
     {erlang, [list_to_integer, binary_to_integer], [numeral, base]},
     {erlang, [list_to_integer, binary_to_integer, list_to_float, binary_to_float], [numeral]},
     {string, [list_to_integer, list_to_float], [numeral]},
     {erlang, [float_to_list, float_to_binary], [number, float_options]},
     {erlang, [list_to_pid, list_to_port, list_to_ref], [identifier]},
     {erlang, [iolist_size, iolist_to_binary, list_to_binary, list_to_bitstring, binary_to_list, bitstring_to_list,
               crc32, adler32, md5], [iodata]},
     {erlang, [crc32, adler32], [index, binary]},
     {erlang, [crc32_combine, adler32_combine], [index, index, index]},
     {erlang, binary_to_list, [binary, index, index]},
     {erlang, split_binary, [binary, index]},
     {erlang, term_to_binary, [encodable, encode_options]},
     {erlang, binary_to_term, [encoded, decode_options]},
     {erlang, decode_packet, [packet_type, packet, packet_options]},
     {erts_internal, cmp_term, [key, key]},
     {binary, [first, last, copy, decode_unsigned, list_to_bin], [iodata]},
     {binary, [at, copy], [binary, small]},
     {binary, part, [binary, index, index]},
     {binary, encode_unsigned, [number, endianness]},
     {binary, decode_unsigned, [binary, endianness]},
     {binary, [longest_common_prefix, longest_common_suffix], [needle]},
     {binary, [match, matches, split], [binary, needle, search_options]},
     {unicode, [characters_to_list, characters_to_binary], [chardata, encoding]},
     {unicode, [bin_is_7bit || erlang:system_info(otp_release) =/= "27"], [chardata]},  % there stock always says false
     {maps, [get, find, is_key, remove, take], [key, map]},
     {maps, [put, update], [key, one, map]},
     {maps, merge, [map, map]},
     {maps, [keys, values, to_list], [map]},
     {maps, from_list, [pairs]},
     {maps, from_keys, [pairs, one]},
     {math, [acos, acosh, asin, asinh, atan, atanh, ceil, cos, cosh, erf, erfc, exp, floor, log, log10, log2,
             sin, sinh, sqrt, tan, tanh], [number]},
     {math, [atan2, fmod, pow], [operand, operand]}].

values(one) -> [x];
values(few) -> [[], tail, [1]];
values(small) -> [-1, 0, 1, 3, 1.0, a];
values(index) -> [2, 9, 1 bsl 32, 1 bsl 64 | values(small)];
values(base) -> [1, 2, 10, 16, 36, 37, a];
values(key) -> [1, 1.0, 0.0, -0.0, a, {1}, {1.0}, 1 bsl 64, float(1 bsl 64), <<"a">>, []];
values(list) -> [[], [1], [1.0, 1, a, 1], [a | b], [1 | 1], x, [{1}, <<"a">>, -0.0], lists:seq(1, 40),
                 [N rem 30 || N <- lists:seq(1, 50)]];
values(pairs) -> [[], x, [{1, a}, {1.0, b}, {1, c}], [{a, 1} | b], [{}, x, {2, {1.0}}], [{0, a}], [{1 bsl 64, 0}]];
values(tuple) -> [{}, {a}, {a, b, c}, [a]];
values(map) -> [#{}, #{1 => a, 1.0 => b}, #{a => 1, {1} => 2, 0.0 => 3}, []];
values(operand) -> [0, -1, 0.5, -0.0, 3, 1.0e308, a];
values(number) ->
    [1, 35, -255, (1 bsl 32) - 1, 1 bsl 32, 1 bsl 59, -(1 bsl 60), 1 bsl 64, -(1 bsl 100), 0.0, 1.0, -1.5, 2.5, 0.005,
     1.0e-10, 123456789.125, 1.0e15, 1.0e22, 9007199254740992.0, 5.0e-324 | values(operand)];
values(any) ->
    ['', '\x{e9}', '\x{3b1}', "abc", [300, 1 | 2], fun lists:sort/1, <<1:3>>, <<"twelve bytes and more">>, #{a => #{}}
     | values(number) ++ values(tuple) ++ values(list)];
values(encoding) -> [latin1, utf8, unicode, utf16, x];
values(endianness) -> [big, little, x];
values(binary) ->
    <<_:3, Unaligned:9/binary, _:5>> = <<0:3, "a,b,,aab,", 0:5>>,
    [<<>>, <<"a">>, <<",a,,">>, <<"abcabcd">>, Unaligned, "a"];
values(iodata) ->
    [[], [[]], [256], [-1], [a], [1 | 2], [1 | <<2>>], [<<1:1>>, <<2:7>>], [[1, [<<2, 3>>]], 4 | <<5:3>>], 1,
     [<<>> | <<>>], [<<1:4>>, 255], <<1, 2:3>> | values(binary)];
values(chardata) ->
    [[], "ok", <<"ok">>, [233, 945], <<233>>, <<945/utf8>>, [16#d800], [16#110000], [-1], [1 bsl 70], [a], [$a | b], $a,
     lists:duplicate(255, 945), lists:duplicate(256, $a), binary:copy(<<"a">>, 256), binary:copy(<<945/utf8>>, 255),
     [<<"a", 255>>], [<<"a", 255>>, "b"], [[$a, 16#d800, $c], $b], [<<226>>, [], <<130>>, <<172, "x">>], [<<226, 130>>],
     [<<195>>, $b, $c], [<<195>>, [<<"b">>], $c], [$a | <<255>>], [[<<255>>], a], <<237, 160, 128>>, <<192, 128>>,
     <<244, 144, 128, 128>>, <<0, $a>>, [<<1:1>>]];
values(numeral) ->
    Texts = ["", "-", "+", "0", "-0", "+12", "1_0", " 1", "1 ", "zZ", "fF", "12a", "--1", "1.", ".5", "1.5", "-1.5e3", "1.5E+3x",
             "1.0e", "1.0e-", "1,5", "1e5", "1.0e309", "1.0e-400", "+0.0", "-0.0", "1.5.5", "000000000000000000000000001",
             "1152921504606846976", "-9223372036854775808", "123456789012345678901234567890", [$1, 0]],
    [a, [$1 | a], [$1, a], [$1, 300], [$1, $., $0 | x], <<1:1>> | Texts ++ [list_to_binary(Text) || Text <- Texts]];
values(float_options) ->
    [[], [short], [compact], [{decimals, 0}], [{decimals, 2}], [{decimals, 20}], [{decimals, 4}, compact],
      [{decimals, 253}], [{decimals, 254}], [{decimals, -1}], [{scientific, 0}], [{scientific, 3}, compact],
     [{scientific, -1}], [{scientific, 249}], [{scientific, 250}], [short, {decimals, 1}], [{decimals, 1}, short], [x], x];
values(identifier) ->
    ["<0.1.0>", "<0.32767.1>", "<0.268435456.0>", "<0.1>", "<0.1.0", "<0.1.0> ", "<0..0>", "<0.-1.0>", "<99.1.0>", "#Port<0.5>",
     "#Port<0.5.1>", "#Port<99.5>", "#Ref<0.1.2.3>", "#Ref<0.1.2.262144>", "#Ref<0>", "#Ref<99.1.2.3>", "", a];
values(encodable) -> [a, '\x{e9}', 1.5, lists:duplicate(100, a), #{b => 1, 2 => a}];
values(encode_options) ->
    [[compressed], [{compressed, 0}], [{compressed, 9}], [{compressed, 10}], [{minor_version, 0}], [{minor_version, 2}],
     [{minor_version, 3}], [deterministic], [x], [{x, 1}], x];
values(encoded) ->
    [<<>>, <<131>>, <<131, 97, 1, 2>>, <<130, 97, 1>>, <<131, 108, 255, 255, 255, 255>>, <<131, 110, 2, 0, 1, 0>>,
     <<131, 70, 127, 240, 0:48>>, <<131, 116, 2:32, 97, 1, 97, 1, 97, 1, 97, 2>>, <<131, 77, 1:32, 0, 1>>, <<131, 77, 1:32, 3, 255>>,
     <<131, 119, 1, 255>>, <<131, 108, 0:32, 97, 1>>, <<131, 80, 9:32, 1, 2>>, x];
values(decode_options) -> [[], [safe], [used], [x], x];
values(needle) ->
    [<<"a">>, <<",">>, <<"abc">>, <<>>, [], [<<"a">>], [<<"ab">>, <<"abcd">>, <<"bc">>], [<<",">>, <<",,">>, <<",">>],
     [<<"ab">>, <<"b">>, <<>>], [<<"a">> | <<"b">>], [<<1:1>>], "a", {bm, x}];
values(search_options) ->
    [[], [global], [global, trim], [global, trim_all], [trim], [{scope, {1, 3}}], [{scope, {4, -3}}, global], [{scope, {0, 0}}],
     [{scope, {0, 99}}], [{scope, x}], [x], x];
values(packet_type) -> [raw, 0, 1, 2, 3, 4, asn1, cdr, sunrm, fcgi, tpkt, line, http, http_bin, httph, httph_bin, ssl_tls];
values(packet_options) -> [[], [{packet_size, 5}], [{line_length, 5}], [{line_delimiter, $:}], [x]];
values(packet) ->
    [<<>>, <<0>>, <<0, 0, 0, 1, 7, 8>>, <<3, 0, 0, 5, 1, 2>>, <<48, 130, 0, 1, 9>>, <<31, 129, 1, 1, 5>>, <<128, 4, 1, 3, 0, 7>>,
     <<1, 1, 0, 1, 0, 1, 2, 0, 9, 0, 0>>, <<"GIOP", 1, 0, 1, 0, 1, 0, 0, 0, 5>>, <<22, 3, 1, 0, 1, 7>>, <<"\r\nx">>, <<"abcde\n">>,
     <<"GET / HTTP/1.1\r\n">>, <<"get http://h:80/p HTTP/1.0\n">>, <<"PUT HTTPS://h:x\r\n">>, <<"OPTIONS * HTTP/x\r\n">>,
     <<"CONNECT h:443 HTTP/1.1 x\r\n">>, <<"GET\r\n">>, <<"GET \r\n">>, <<"HTTP/1.1 200 OK\r\n">>, <<"HTTP/1.1 200\r\n">>, <<"HTTP/1.1 2x\r\n">>,
     <<"HTTP/1.1 \r\n">>, <<"content-LENGTH: 5 \r\n\r\n">>, <<"x--y-z:\ta\r\n b\r\nc">>, <<"Host : h\r\n\r\n">>, <<": v\r\n\r\n">>, <<"A: b\r\n">>].
