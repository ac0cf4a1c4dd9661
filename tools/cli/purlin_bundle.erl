%% `purlin bundle`. A bundle is a pack whose files the node sees in /.purlin, which is laid out as the root of
%% an OTP and as lib/purlin at once. Beside those it has `cache`, and in `start` what bundle_start.cpp reads.
-module(purlin_bundle).

-export([main/0, build_identity/0, cached_code/2]).

-import(purlin_bundle_files, [refuse/2, folder/2]).

-spec main() -> no_return().
main() ->
    _ = file:native_name_encoding() =:= utf8 andalso io:setopts(standard_error, [{encoding, unicode}]),
    [Program, Output | Applications] = init:get_plain_arguments(),
    try
        check_output(Program, Output),
        write(Output, collect(Program, [{list_to_atom(Name), "the command line"} || Name <- Applications])),
        halt(0)
    catch
        throw:{Module, Text} when Module =:= ?MODULE; Module =:= purlin_run ->
            io:put_chars(standard_error, Text),
            halt(1)
    end.

check_output(Program, Output) ->
    Identify = fun(Path) -> [file:read_link_info(Path, [{time, posix}])] end,
    filelib:is_dir(Output) andalso refuse("~ts is a folder", [Output]),
    filelib:is_regular(Output) andalso Identify(Output) =:= Identify(Program) andalso
        refuse("~ts is the program itself; choose another --output", [Output]).

collect(Program, Asked) ->
    Erts = "lib/erts-" ++ erlang:system_info(version) ++ "/ebin",
    Items = folder(filename:join(code:root_dir(), Erts), Erts) ++
        case filelib:is_dir(Program) of
            true -> purlin_bundle_release:collect(Program, Asked);
            false -> purlin_bundle_program:collect(Program, Asked)
        end,
    Library = filename:dirname(filename:dirname(code:which(?MODULE))),
    Portable = purlin_pack:read(purlin_bundle_files:read(filename:join(Library, "purlin-portable"))),
    Files = maps:merge(maps:remove(<<"purlin-compiler">>, Portable), files_among(Items)),
    Beams = [Beam || {archived, Beam} <- Items] ++
        [Beam || {Name, {_, Beam}} <- maps:to_list(Files), filename:extension(Name) =:= <<".beam">>],
    #{<<"NOTICES">> := {_, OwnNotices}} = Portable,
    Notices = [OwnNotices, purlin_notices:of_otp() | [Text || {notice, Text} <- Items]],
    maps:merge(Files, files_among(
        [{file, "NOTICES", purlin_pack:file(Notices)},
         {file, "purlin-compiler.build", purlin_pack:file(?MODULE:build_identity())},
         {file, "start/erts_version", purlin_pack:file(erlang:system_info(version))}
         | lists:flatmap(fun optimised_code/1, Beams)])).

files_among(Items) ->
    maps:from_list([{purlin_bundle_files:name(Name), File} || {file, Name, File} <- Items]).

optimised_code(Beam) ->
    case {beam_lib:md5(Beam), beam_lib:chunks(Beam, ["Code"])} of
        {{ok, {_, Md5}}, {ok, {_, [{"Code", <<_Header:16/binary, Functions:32, _/binary>>}]}}} ->
            lists:append([folder(Path, filename:join("cache", filename:basename(Path)))
                          || Path <- ?MODULE:cached_code(Md5, Functions)]);
        _ -> []
    end.

%% The output is whole or as it was.
write(Output, Files) ->
    Folder = filename:absname(Output) ++ ".draft-" ++ os:getpid(),
    Draft = filename:join(Folder, "bundle"),
    Check = fun(ok) -> ok; ({error, Why}) -> refuse("cannot write ~ts: ~ts", [Output, file:format_error(Why)]) end,
    Check(file:make_dir(Folder)),
    try
        Check(purlin_pack:write(Draft, Files)),
        Lists = [Item || is_map_key(<<"start/rehearsal">>, Files), Item <- rehearse(Draft, Folder)],
        Check(file:delete(Draft)),
        Check(purlin_pack:write(Draft, maps:merge(Files, files_among(Lists)))),
        Check(file:rename(Draft, Output))
    after
        _ = file:del_dir_r(Folder)
    end.

%% Boots the bundle without its program, for the lists that let a start read modules ahead.
rehearse(Draft, Folder) ->
    try purlin_bundle_files:run(Draft, ["--purlin-rehearse", Folder]) of
        {0, _} -> [Item || Name <- filelib:wildcard("start-*", Folder),
                           Item <- folder(filename:join(Folder, Name), "cache/" ++ Name)];
        {_Status, Output} -> refuse("the bundle does not boot:~n~s", [Output]);
        missing -> []
    catch
        error:eacces -> []  % a disk on which nothing may run
    end.

%% What the cache's code was compiled for, apart from the processor.
-spec build_identity() -> binary().
build_identity() ->
    erlang:nif_error(undef).

%% The files that the cache has for a module's functions.
-spec cached_code(Md5 :: binary(), Functions :: non_neg_integer()) -> [binary()].
cached_code(_Md5, _Functions) ->
    erlang:nif_error(undef).
