%% What a bundle holds of a .erl file, a .beam file or an escript.
-module(purlin_bundle_program).

-export([collect/2]).

-import(purlin_bundle_files, [words/1, refuse/2]).

-define(BOOT, ["-boot", "/.purlin/bin/no_dot_erlang", "-noshell", "-pa", "/.purlin/program"]).

-spec collect(file:filename(), [purlin_bundle_needs:wanted()]) -> [purlin_bundle_files:item()].
collect(File, Asked) ->
    {Kind, Code} = purlin_run:read(File),
    _ = code:add_pathz(filename:dirname(filename:absname(File))),
    Name = "program/" ++ filename:basename(File),
    {Start, Items, Wanted} = contents(File, Name, Code),
    Base = [{Application, "every program"} || Application <- [kernel, stdlib]],
    Applications = purlin_bundle_needs:applications(Base ++ Asked ++ Wanted, []),
    Boot = purlin_bundle_files:read(filename:join(code:root_dir(), "bin/no_dot_erlang.boot")),
    Flags = ?BOOT ++ ["-s", "purlin_run" | Start(Kind)] ++ ["-extra", "/.purlin/" ++ Name],
    [{file, "bin/no_dot_erlang.boot", purlin_pack:file(Boot)},
     {file, "start/kind", words([atom_to_list(Kind)])},
     {file, "start/flags", words(Flags)},
     {file, "start/rehearsal", words(?BOOT ++ ["-s", "erlang", "halt"])}] ++
        [Item || Kind =:= escript, Item <- emulator_flags(File)] ++
        Items ++ lists:flatmap(fun purlin_bundle_files:application/1, Applications).

emulator_flags(File) ->
    {ok, Sections} = escript:extract(File, []),
    [Item || {emu_args, [_ | _] = Flags} <- Sections,
             Item <- [{file, "start/args_file", words(["start/vm.args"])}, {file, "start/vm.args", words([Flags])}]].

%% An archive stays as it is, since its program may read it.
contents(File, Name, {archive, Archive}) ->
    Members = case zip:extract(Archive, [memory]) of
        {ok, Extracted} -> Extracted;
        {error, _} -> refuse("~ts: the archive is damaged", [File])
    end,
    Beams = [Bytes || {Member, Bytes} <- Members, filename:extension(Member) =:= ".beam"],
    Applications = [{Application, Keys} || {Member, Bytes} <- Members, filename:extension(Member) =:= ".app",
                                           {ok, Tokens, _} <- [erl_scan:string(binary_to_list(Bytes))],
                                           {ok, {application, Application, Keys}} <- [erl_parse:parse_term(Tokens)]],
    {fun(_Kind) -> ["main"] end,
     [{file, Name, purlin_pack:file(purlin_bundle_files:read(File))} | [{archived, Beam} || Beam <- Beams]] ++
         [{notice, purlin_notices:of_application(Application, File, Keys)} || {Application, Keys} <- Applications],
     purlin_bundle_needs:archive(Beams, Applications)};
contents(File, _Name, {beam, Main, Beam}) ->
    {ok, {Main, [{exports, Exports}]}} = beam_lib:chunks(Beam, [exports]),
    lists:member({main, 1}, Exports) orelse refuse("~ts: the module does not export main/1", [File]),
    {Modules, Wanted} = purlin_bundle_needs:modules(Beam),
    {fun(Kind) -> ["bundled", atom_to_list(Kind), atom_to_list(Main)] end,
     [{file, lists:concat(["program/", Module, ".beam"]), purlin_pack:file(purlin_pack:strip(Bytes))}
      || {Module, Bytes} <- maps:to_list(Modules)],
     Wanted}.
