%% Finds the modules and applications that a program needs, on the code path.
-module(purlin_bundle_needs).

-export([modules/1, archive/2, applications/2]).
-export_type([wanted/0]).

-import(purlin_bundle_files, [refuse/2]).

%% An application, and who wants it.
-type wanted() :: {atom(), By :: unicode:chardata()}.

-define(STARTERS, [start, load, ensure_started, ensure_all_started]).

%% Gives the program with the modules that it reaches and no application has, and the applications that they use.
-spec modules(binary()) -> {#{module() => binary()}, [wanted()]}.
modules(Beam) -> visit(Beam, {#{}, []}).

visit(Beam, {Loose, Wanted}) ->
    {ok, {Module, [{imports, Imports}]}} = beam_lib:chunks(Beam, [imports]),
    Code = instructions(Beam),
    Mentions = lists:usort(mentions(Code, [])),
    By = atom_to_list(Module),
    Found = {Loose#{Module => Beam}, [{Name, By} || Name <- started(Code, none)] ++ Wanted},
    Called = lists:foldl(fun(Call, Acc) -> follow_call(Module, Call, Acc) end, Found,
                         lists:ukeysort(1, Imports ++ [Call || {_, _, _} = Call <- Mentions])),
    lists:foldl(fun follow_name/2, Called, [Atom || Atom <- Mentions, is_atom(Atom)]).

follow_call(_Caller, {Module, _, _}, {Loose, _} = Found) when is_map_key(Module, Loose) ->
    Found;
follow_call(Caller, {Module, Function, Arity}, {Loose, Wanted} = Found) ->
    case locate(Module) of
        built_in -> Found;
        {application, Name} -> {Loose, [{Name, atom_to_list(Caller)} | Wanted]};
        {loose, Path} -> visit(checked(Path), Found);
        missing -> refuse("~tw calls ~tw:~tw/~w, but the module or application ~tw is missing; "
                          "give its folder with --path, or in ERL_LIBS", [Caller, Module, Function, Arity, Module])
    end.

%% A callback module, for example, is only named. Any atom may be a word that OTP has a module for, so those
%% do not count.
follow_name(Atom, {Loose, _} = Found) when is_map_key(Atom, Loose) ->
    Found;
follow_name(Atom, {Loose, Wanted} = Found) ->
    Folders = [Folder || Folder <- code:get_path(), not lists:prefix(code:lib_dir(), Folder)],
    case locate(Atom, Folders) of
        {loose, Path} -> visit(checked(Path), Found);
        {application, Name} -> {Loose, [{Name, "the program"} | Wanted]};
        _ -> Found
    end.

checked(Path) ->
    case purlin_beam_file:read(Path) of
        {ok, Beam} -> Beam;
        {error, Why} -> refuse("~ts", [Why])
    end.

locate(Module) ->
    case lists:member(Module, erlang:pre_loaded()) of
        true -> built_in;
        false -> locate(Module, code:get_path())
    end.

locate(Module, Folders) ->
    File = atom_to_list(Module) ++ ".beam",
    IsHere = fun(Folder) -> filelib:is_regular(filename:join(Folder, File)) end,
    case not lists:any(fun(Character) -> lists:member(Character, [0, $/]) end, File) andalso
         lists:search(IsHere, Folders) of
        {value, Folder} -> owner(Folder, File, filelib:wildcard("*.app", Folder));
        false -> missing
    end.

owner(_Folder, _File, [Application]) ->
    {application, list_to_atom(filename:rootname(Application))};
owner(Folder, File, _) ->
    case Folder =:= filename:dirname(code:which(?MODULE)) of
        true -> built_in;
        false -> {loose, filename:join(Folder, File)}
    end.

instructions(Beam) ->
    case beam_disasm:file(Beam) of
        {error, _, _} -> [];
        File -> [Instruction || {function, _, _, _, Code} <- element(6, File), Instruction <- Code]
    end.

%% The atoms that the code has as values, and the functions that it has as funs.
mentions({atom, Atom}, Found) -> [Atom | Found];
mentions({literal, Term}, Found) -> in_literal(Term, Found);
mentions({func_info, _, _, _}, Found) -> Found;
mentions(Tuple, Found) when is_tuple(Tuple) -> mentions(tuple_to_list(Tuple), Found);
mentions([Head | Tail], Found) -> mentions(Tail, mentions(Head, Found));
mentions(_, Found) -> Found.

in_literal(Atom, Found) when is_atom(Atom) -> [Atom | Found];
in_literal(Fun, Found) when is_function(Fun) -> [erlang:fun_info_mfa(Fun) | Found];
in_literal(Tuple, Found) when is_tuple(Tuple) -> in_literal(tuple_to_list(Tuple), Found);
in_literal(Map, Found) when is_map(Map) -> in_literal(maps:to_list(Map), Found);
in_literal([Head | Tail], Found) -> in_literal(Tail, in_literal(Head, Found));
in_literal(_, Found) -> Found.

%% The constants that are passed to application:start/1 and its like. `First` is what the first register holds.
started([{move, {Kind, Value}, {x, 0}} | Code], _First) when Kind =:= atom; Kind =:= literal ->
    started(Code, {known, Value});
started([{move, _, Target} | Code], First) when Target =/= {x, 0} ->
    started(Code, First);
started([{line, _} | Code], First) ->
    started(Code, First);
started([Call | Code], {known, Value}) when tuple_size(Call) >= 3 ->
    [Name || {extfunc, Module, Function, _} <- [element(3, Call)], lists:member(Function, ?STARTERS),
             Module =:= application orelse Module =:= 'Elixir.Application',
             Name <- lists:flatten([Value]), is_atom(Name)] ++ started(Code, none);
started([_ | Code], _First) ->
    started(Code, none);
started([], _First) ->
    [].

%% The applications that an escript's archive uses and does not hold. Whole libraries call modules that they
%% can do without, so there only what an .app file asks for must be found.
-spec archive([binary()], [{atom(), [{atom(), term()}]}]) -> [wanted()].
archive(Beams, Applications) ->
    Read = [{Module, Imports} || Beam <- Beams,
                                 {ok, {Module, [{imports, Imports}]}} <- [beam_lib:chunks(Beam, [imports])]],
    Outside = lists:usort([Called || {_, Imports} <- Read, {Called, _, _} <- Imports]) --
        [Module || {Module, _} <- Read],
    Places = [{Module, locate(Module)} || Module <- Outside],
    %% Elixir's own modules call some that it has long since dropped.
    Elixir = proplists:get_value(modules, proplists:get_value(elixir, Applications, []), []),
    Expected = [Called || {Module, Imports} <- Read, lists:member(Module, Elixir), {Called, _, _} <- Imports],
    _ = [io:format(standard_error, "purlin: the archive calls ~tw, which is missing~n", [Module])
         || {Module, missing} <- Places, not lists:member(Module, Expected)],
    Wanted = [{Name, "the archive"} || {_, {application, Name}} <- Places] ++
        lists:append([dependencies(Name, Keys) || {Name, Keys} <- Applications]),
    [One || {Name, _} = One <- Wanted, not lists:keymember(Name, 1, Applications)].

%% Adds the wanted ones, and all that they depend on, to `Found`.
-spec applications([wanted()], Found) -> Found when Found :: [purlin_bundle_files:application()].
applications([], Found) ->
    Found;
applications([{Name, By} | Wanted], Found) ->
    case lists:keymember(Name, 1, Found) orelse where(Name) of
        true -> applications(Wanted, Found);
        non_existing -> refuse("the application ~tw is missing, and ~ts needs it; "
                               "give its ebin folder with --path, or its parent in ERL_LIBS", [Name, By]);
        Path ->
            Ebin = filename:dirname(Path),
            applications(dependencies(Name, purlin_bundle_files:keys(Name, Ebin)) ++ Wanted, [{Name, Ebin} | Found])
    end.

where(Application) -> code:where_is_file(atom_to_list(Application) ++ ".app").

dependencies(Name, Keys) ->
    Get = fun(Key) -> proplists:get_value(Key, Keys, []) end,
    Absent = [Optional || Optional <- Get(optional_applications), where(Optional) =:= non_existing],
    [{Needed, atom_to_list(Name)} || Needed <- (Get(applications) ++ Get(included_applications)) -- Absent].
