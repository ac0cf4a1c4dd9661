%% since: 29
%% Native records of this module and of another, as instructions and as terms.
-module(native_records).
-export([main/0]).
-export_record([point]).
-import(check, [id/1]).

-record #point{z = 1, a = [1, 2], n}.
-record #secret{x = 0.5, big = 1 bsl 70, y}.
-record #empty{}.

main() ->
    load_other("-record #item{a, b = 2}."),
    Values = [1, {point, 1, 2, 3}, #point{n = 3}, #secret{y = 4}, #empty{}, #other:item{a = 5}, other:hidden(),
              make(?MODULE, point, [{n, 9}, {a, 8}], false), make(?MODULE, point, [], true),
              make(other, item, [{a, 1}], false), make(other, item, [{b, 1}], true),
              binary_to_term(term_to_binary(#point{n = 6}))],
    check:run([
        {create, hot(fun(N) -> {#point{n = N}, #secret{y = N, x = [N]}, #other:item{a = N}} end), [1, 2.5]},
        {cannot_create, hot(fun(F) -> F() end),
         [fun() -> #other:item{} end, fun() -> #other:item{a = 1, c = 2} end, fun() -> #other:hidden{} end,
          fun() -> #nowhere:item{} end, fun() -> #native_records:secret{y = 1} end]},
        {own_field, hot(fun(R) -> R#point.a end), Values},
        {other_field, hot(fun(R) -> R#other:item.a end), Values},
        {any_field, hot(fun(R) -> R#_.a end), Values},
        {own_update, hot(fun(R) -> {R#point{a = id(x), n = 7}, R} end), Values},
        {other_update, hot(fun(R) -> R#other:item{a = id(x)} end), Values},
        {any_update, hot(fun(R) -> R#_{a = id(x)} end), Values},
        {patterns, hot(fun classify/1), Values},
        {tests, hot(fun(R) -> {is_record(R), is_record(R, point), is_record(R, other, item)} end), Values},
        {applied_tests, fun(Arguments) -> apply(erlang, is_record, Arguments) end,
         [[V | Rest] || V <- [#point{n = 1}, {point}], Rest <- [[], [point], [1], [?MODULE, point], [point, 1], [1, a]]]},
        {order, fun() -> [{R, is_record(R) andalso records:is_exported(R)} || R <- lists:sort([#{}, {a} | variety()])] end},
        {equality, fun() -> [{A == B, A =:= B} || A <- [#point{n = 1}], B <- [#point{n = 1.0} | Values]] end},
        {as_keys, fun() -> Map = maps:from_keys(variety() ++ lists:seq(1, 40), x),
                           {map_size(Map), lists:usort([is_map_key(copy(R), Map) || R <- variety()])} end},
        {hashes, fun() -> lists:usort([erlang:phash2(R) =:= erlang:phash2(copy(R)) || R <- variety()]) end},
        {in_tables, fun() -> T = ets:new(t, []), ets:insert(T, {#point{n = 1}, #secret{y = 2}}),
                             [S#secret.y || {_, S} <- ets:lookup(T, #point{n = 1})] end},
        {encoded, fun(R) -> {term_to_binary(R), copy(R) =:= R} end, [#point{n = <<"x">>}, #empty{}]},
        {malformed, fun erlang:binary_to_term/1,
         [<<131, 67, 2:32, 1, 119, 1, $m, 119, 1, $r, Rest/binary>>
          || Rest <- [<<119, 1, $a, 119, 1, $b, 97, 1>>, <<119, 1, $a, 97, 1, 97, 1, 97, 1>>]]},
        {module, fun(F, Arguments) -> apply(records, F, Arguments) end, calls(#point{n = 3})},
        {reloaded, fun reloaded/0},
        {ranges, hot(fun(X) -> {is_integer(X, 1, 10), is_integer(X, id(-1), id(1 bsl 70)), in_range(X)} end),
         [0, 1, 10, 11, 1 bsl 70, 5.0, a]},
        {bad_ranges, fun(Low, High) -> is_integer(id(1), Low, High) end, [[a, 2], [1, 2.0], [2, 0]]}
    ]).

hot(Fun) -> fun(X) -> lists:usort([check:attempt(fun() -> Fun(X) end) || _ <- lists:seq(1, 20)]) end.
make(Module, Name, Fields, IsExported) -> records:create(Module, Name, Fields, #{is_exported => IsExported}).
copy(Term) -> binary_to_term(term_to_binary(Term)).

classify(#point{z = Z, a = A}) -> {point, Z, A};
classify(#other:item{a = A}) -> {item, A};
classify(#other:item{}) -> item;
classify(#_{y = Y}) -> {any, Y};
classify(R) when R#point.n > 1 -> guarded;
classify(R) when is_record(R) -> record;
classify(_) -> other.

in_range(X) when is_integer(X, 1, 10) -> inside;
in_range(_) -> outside.

variety() ->
    [make(M, N, Fields, E) || {M, N} <- [{b, c}, {a, d}, {a, c}], E <- [true, false],
                              Fields <- [[{z, 1}], [{y, 2}], [{y, 1}, {z, 2}], [{z, 1}, {y, 2}], [{y, 2}, {z, 1}]]].

calls(R) ->
    Options = #{is_exported => true},
    [[F, [X]] || F <- [get_module, get_name, get_field_names, is_exported], X <- [R, 1]] ++
    [[get, Arguments] || Arguments <- [[a, R], [q, R], [1, R], [a, 1]]] ++
    [[get_definition, Arguments] || Arguments <- [[?MODULE, point], [?MODULE, secret], [?MODULE, none], [1, a]]] ++
    [[create, Arguments] || Arguments <- [[1, a, [], Options], [a, 1, [], Options], [a, b, [], #{}], [a, b, [], x],
                                          [a, b, [x], Options], [a, b, [{1, 2}], Options], [a, b, x, Options],
                                          [a, b, [{x, 1}, {x, 2}], Options], [a, b, [], Options#{x => 1}]]] ++
    [[update, Arguments] || Arguments <- [[R, ?MODULE, point, #{a => 1, z => 2}], [1, a, b, #{}], [R, ?MODULE, x, #{}],
                                          [R, ?MODULE, point, x], [R, ?MODULE, point, #{w => 1}]]].

%% A value keeps its own fields, and code that is already hot makes the new kind.
reloaded() ->
    Use = hot(fun(R) -> {R#other:item.a, R#other:item{a = 0}, #other:item{a = 1}} end),
    Old = #other:item{a = 5},
    Before = Use(Old),
    load_other("-record #item{c = [new], b = 3, a}."),
    code:purge(other),
    After = {Use(Old), Use(#other:item{a = 6})},
    code:delete(other),
    {Before, After, Use(Old)}.

load_other(Item) ->
    Lines = ["-module(other).", "-export([hidden/0]).", "-export_record([item]).", Item, "-record #hidden{a = 1}.",
             "hidden() -> #hidden{}."],
    Forms = [Form || Line <- Lines, {ok, Tokens, _} <- [erl_scan:string(Line)], {ok, Form} <- [erl_parse:parse_form(Tokens)]],
    {ok, other, Beam} = compile:forms(Forms),
    {module, other} = code:load_binary(other, "other.erl", Beam),
    {ok, {other, Digest}} = beam_lib:md5(Beam),
    Digest = other:module_info(md5).
