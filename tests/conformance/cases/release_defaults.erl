%% Limits, encodings and file formats that change from one release to the next.
-module(release_defaults).
-export([main/0]).
-import(check, [id/1]).

main() ->
    Port = list_to_port("#Port<0.7>"),
    check:run([
        {process_limit, fun() -> erlang:system_info(process_limit) end},
        {integer_limit, fun(Bits) -> (id(1) bsl Bits) rem 1000 end, [(1 bsl 22) - 65, (1 bsl 22) - 64, 1 bsl 23, 1 bsl 25]},
        {product_limit, fun(Bits) -> Half = id(1) bsl Bits, Half * Half > 0 end, [(1 bsl 21) - 64, 1 bsl 21]},
        {parsing, fun(Text, Base) -> {check:attempt(fun() -> list_to_integer(Text, Base) end),
                                      check:attempt(fun() -> binary_to_integer(list_to_binary(Text), Base) end)} end,
         check:pairs(["", "-", "+7", "-0012", "1z", "7 ", lists:duplicate(60, $7)], [8, 36, 37, a])},
        {leading, fun string:to_integer/1, ["12ab", "-", "+3", lists:duplicate(50, $9) ++ "x", x]},
        {too_many_digits, fun() -> is_integer(check:attempt(fun() -> id(1) bsl (1 bsl 22) end)) orelse
                                   binary_to_integer(binary:copy(<<"9">>, 1300000)) end},
        {atoms, fun(Options) -> term_to_binary([a, 'å', 'λ'], Options) end, [[], [{minor_version, 1}], [{minor_version, 2}]]},
        {ports, fun(Options) -> binary:at(term_to_binary(Port, Options), 1) end, [[], [{minor_version, 1}]]},
        {local, fun local/1, [[local], [local, compressed], [local, {minor_version, 1}], [local, deterministic]]},
        {local_damaged, fun() -> <<Head:6/binary, 97, N>> = term_to_binary(7, id([local])),
                                 binary_to_term(<<Head/binary, 97, (N + 1)>>) end},
        {local_size, fun(Options) -> erlang:external_size(a, Options) >= byte_size(term_to_binary(a, Options)) end,
         [[local], [compressed], [deterministic]]},
        {long_atom, fun() -> Name = list_to_atom(lists:duplicate(255, $λ)), run([], {atom, 1, Name}) =:= Name end},
        {instrumented, fun(Option) -> run([Option], {call, 2, {atom, 2, abs}, [{call, 3, {atom, 3, node}, []}]}) end,
         [line_coverage, beam_debug_info, compressed_literals]}
    ]).

local(Options) ->
    Term = {self(), make_ref(), alias(), list_to_port("#Port<0.7>"), fun lists:sort/1, lists:duplicate(99, a), <<0:9000>>},
    Binary = term_to_binary(Term, Options),
    {binary:at(Binary, 1), binary_to_term(Binary) =:= Term, binary_to_term(<<Binary/binary, 0>>, [used]) =:= {Term, byte_size(Binary)},
     binary_to_term(iolist_to_binary(term_to_iovec(Term, Options))) =:= Term}.

run(Options, Expression) ->
    Forms = [{attribute, 1, module, m}, {attribute, 1, export, [{f, 0}]}, {function, 1, f, 0, [{clause, 1, [], [], [Expression]}]}],
    {ok, m, Beam} = compile:forms(Forms, Options),
    code:purge(m),
    {module, m} = code:load_binary(m, "m.erl", Beam),
    {ok, {m, Digest}} = beam_lib:md5(Beam),
    Digest = m:module_info(md5),
    try m:f() catch error:Reason:Stack -> {Reason, lists:keyfind(m, 1, Stack)} end.
