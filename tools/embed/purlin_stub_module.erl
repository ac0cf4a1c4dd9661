%% Assembles a module whose functions only pass their arguments on. The compiler could, but takes longer to
%% load than a node takes to boot.
-module(purlin_stub_module).

-export([assemble/3]).

-define(UNSIGNED, 0).
-define(INTEGER, 1).
-define(ATOM, 2).
-define(X, 3).

%% Each function becomes `Name(A, B...) -> Target([A, B...], Key)`.
-spec assemble(module(), [{{atom(), arity()}, Key :: pos_integer()}], Target :: {module(), atom()}) -> binary().
assemble(Module, Functions, {TargetModule, TargetName}) ->
    Numbered = lists:enumerate(Functions),
    Count = length(Functions),
    Atoms = [Module | lists:uniq([TargetModule, TargetName | [Name || {{Name, _}, _} <- Functions]]) -- [Module]],
    Index = maps:from_list([{Atom, Position} || {Position, Atom} <- lists:enumerate(Atoms)]),
    Code = [function(Number, map_get(Name, Index), Arity, Key) || {Number, {{Name, Arity}, Key}} <- Numbered],
    Chunks = [chunk(<<"AtU8">>, [<<(length(Atoms)):32>> | [sized(atom_to_binary(Atom)) || Atom <- Atoms]]),
              chunk(<<"Code">>, [<<16:32, 0:32, (opcode(bs_create_bin)):32, (2 * Count + 1):32, Count:32>>,
                                 Code, opcode(int_code_end)]),
              chunk(<<"StrT">>, []),
              chunk(<<"ImpT">>, <<1:32, (map_get(TargetModule, Index)):32, (map_get(TargetName, Index)):32, 2:32>>),
              chunk(<<"ExpT">>, [<<Count:32>> | [<<(map_get(Name, Index)):32, Arity:32, (2 * Number):32>>
                                                 || {Number, {{Name, Arity}, _}} <- Numbered]])],
    iolist_to_binary(chunk(<<"FOR1">>, [<<"BEAM">> | Chunks])).

function(Number, NameIndex, Arity, Key) ->
    Nil = {?ATOM, 0},
    List = {?X, Arity},
    [instruction(label, [{?UNSIGNED, 2 * Number - 1}]),
     instruction(func_info, [{?ATOM, 1}, {?ATOM, NameIndex}, {?UNSIGNED, Arity}]),
     instruction(label, [{?UNSIGNED, 2 * Number}]),
     instruction(test_heap, [{?UNSIGNED, 2 * Arity}, {?UNSIGNED, Arity}]),
     instruction(move, [Nil, List]),
     [instruction(put_list, [{?X, Argument}, List, List]) || Argument <- lists:seq(Arity - 1, 0, -1)],
     instruction(move, [List, {?X, 0}]),
     instruction(move, [{?INTEGER, Key}, {?X, 1}]),
     instruction(call_ext_only, [{?UNSIGNED, 2}, {?UNSIGNED, 0}])].

instruction(Name, Operands) -> [opcode(Name) | [operand(Tag, Value) || {Tag, Value} <- Operands]].

operand(Tag, Value) when Value < 16 -> <<Value:4, 0:1, Tag:3>>;
operand(Tag, Value) when Value < 2048 -> <<(Value bsr 8):3, 1:2, Tag:3, Value:8>>;
operand(Tag, Value) -> <<6:3, 3:2, Tag:3, Value:64>>.

opcode(Name) ->
    map_get(Name, #{label => 1, func_info => 2, int_code_end => 3, test_heap => 16, move => 64, put_list => 69,
                    call_ext_only => 78, bs_create_bin => 177}).

sized(Text) -> [byte_size(Text), Text].

chunk(Name, Content) ->
    Size = iolist_size(Content),
    [Name, <<Size:32>>, Content, <<0:(-Size band 3)/unit:8>>].
