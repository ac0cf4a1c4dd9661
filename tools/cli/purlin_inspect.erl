%% `purlin inspect`.
-module(purlin_inspect).

-export([main/0]).

-type code() :: #{{atom(), arity()} => [term()]}.

-spec main() -> no_return().
main() ->
    [Detail, Path] = init:get_plain_arguments(),
    [ok = io:setopts(Device, [{encoding, unicode}]) || Device <- [standard_io, standard_error]],
    case purlin_beam_file:read(Path) of
        {ok, Beam} ->
            true = code:add_pathz(filename:dirname(Path)),
            show(Beam, Detail),
            halt(0);
        {error, Text} ->
            io:format(standard_error, "purlin: ~ts~n", [Text]),
            halt(1)
    end.

-spec show(binary(), string()) -> ok.
show(Beam, Detail) ->
    {ok, {Module, [{exports, Exports}, {imports, Imports}]}} = beam_lib:chunks(Beam, [exports, imports]),
    io:format("Module ~tw~n", [Module]),
    section("Exports", [io_lib:format("~tw/~w", [Name, Arity]) || {Name, Arity} <- Exports]),
    [section("Code", disassembly(Beam)) || Detail =:= "full"],
    ByModule = maps:groups_from_list(fun({M, _, _}) -> M end, [Import || {M, _, _} = Import <- Imports, M =/= Module]),
    Problems = lists:append([problems(M, Wanted) || {M, Wanted} <- lists:sort(maps:to_list(ByModule))]),
    section("Imports that this VM cannot serve",
            [io_lib:format("~tw:~tw/~w (~s)", [M, F, A, Why]) || {{M, F, A}, Why} <- Problems]).

-spec section(string(), [unicode:chardata()]) -> ok.
section(Title, []) ->
    io:format("~n~s: none~n", [Title]);
section(Title, Lines) ->
    io:format("~n~s:~n~ts", [Title, [["  ", Line, $\n] || Line <- Lines]]).

-spec disassembly(binary()) -> [unicode:chardata()].
disassembly(Beam) ->
    lists:append([[io_lib:format("~tw/~w", [Name, Arity]) | [io_lib:format("    ~0tp", [I]) || I <- Instructions]]
                  || {{Name, Arity}, Instructions} <- lists:sort(maps:to_list(code_of(Beam)))]).

-spec code_of(binary()) -> code().
code_of(Beam) ->
    {beam_file, _, _, _, _, Functions} = beam_disasm:file(Beam),
    maps:from_list([{{Name, Arity}, Instructions} || {function, Name, Arity, _, Instructions} <- Functions]).

-spec problems(module(), [mfa()]) -> [{mfa(), string()}].
problems(Module, Imports) ->
    case {[Import || {M, F, A} = Import <- Imports, not erlang:is_builtin(M, F, A)], bytecode(Module)} of
        {[], _} ->
            [];
        {Wanted, {ok, Beam}} ->
            {ok, {_, [{exports, Exports}]}} = beam_lib:chunks(Beam, [exports]),
            Missing = missing_natives(Beam),
            [{Import, "no such function"} || {_, F, A} = Import <- Wanted, not lists:member({F, A}, Exports)]
                ++ [{Import, "not implemented"} || {_, F, A} = Import <- Wanted, lists:member({F, A}, Missing)];
        {Wanted, error} ->
            [{Import, "its module is not on the code path"} || Import <- Wanted]
    end.

-spec bytecode(module()) -> {ok, binary()} | error.
bytecode(Module) ->
    Name = atom_to_list(Module) ++ ".beam",
    case file:path_open(code:get_path() ++ [filename:join(code:lib_dir(erts), "ebin")], Name, [read]) of
        {ok, File, Path} ->
            ok = file:close(File),
            {ok, _} = file:read_file(Path);
        {error, _} ->
            error
    end.

%% A function that only calls nif_error expects the VM, or its module's own NIF library, to replace it.
-spec missing_natives(binary()) -> [{atom(), arity()}].
missing_natives(Beam) ->
    {ok, {_, [{imports, Imports}]}} = beam_lib:chunks(Beam, [imports]),
    HasStubs = lists:keymember(nif_error, 2, Imports) andalso not lists:member({erlang, load_nif, 2}, Imports),
    case HasStubs of
        true -> [Function || {Function, Code} <- maps:to_list(code_of(Beam)), is_stub(Code)];
        false -> []
    end.

-spec is_stub([term()]) -> boolean().
is_stub(Instructions) ->
    [] =/= [I || I <- Instructions, tuple_size(I) >= 3, {extfunc, erlang, nif_error, _} <- [element(3, I)]].
