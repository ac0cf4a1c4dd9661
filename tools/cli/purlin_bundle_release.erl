%% What a bundle holds of a release of mix or rebar3, and how it starts that without the release's script.
-module(purlin_bundle_release).

-export([collect/2]).

-import(purlin_bundle_files, [words/1, refuse/2, folder/2]).

-spec collect(file:filename(), [purlin_bundle_needs:wanted()]) -> [purlin_bundle_files:item()].
collect(Root, Asked) ->
    Version = version(Root),
    Own = "releases/" ++ Version,
    Has = fun(File) -> filelib:is_regular(filename:join([Root, Own, File])) end,
    {Name, Listed} = description(Root, Own),
    Applications = purlin_bundle_needs:applications(Asked, [locate(Root, Application) || Application <- Listed]),
    InBundle = fun(File) -> "/.purlin/" ++ Own ++ "/" ++ File end,
    Boot = case [Script || Script <- ["start", Name], Has(Script ++ ".boot")] of
        [First | _] -> First;
        [] -> refuse("~ts has no boot file in ~ts", [Root, Own])
    end,
    Variables = lists:append([["-boot_var", Variable, "/.purlin/lib"]
                              || Variable <- ["RELEASE_LIB", "SYSTEM_LIB_DIR", "ERTS_LIB_DIR"]]),
    Configuration = [Word || Has("sys.config") orelse Has("sys.config.src"), Word <- ["-config", InBundle("sys")]],
    Flags = ["-boot", InBundle(Boot) | Variables] ++ Configuration,
    Start = case Has("elixir") of
        true -> mix_start(Root, Name, Version, InBundle("sys"), Flags);
        false -> [{file, "start/kind", words(["release"])},
                  {file, "start/flags", words(Flags ++ ["-mode", "embedded", "-noinput", "-extra"])}]
    end,
    Rehearsal = ["-boot", InBundle("start_clean"), "-noinput", "-s", "erlang", "halt" | Variables],
    Start ++ [{file, "start/args_file", words([Own ++ "/vm.args"])}] ++
        [{file, "start/rehearsal", words(Rehearsal)} || Has("start_clean.boot")] ++
        folder(filename:join(Root, Own), Own) ++
        folder(filename:join(Root, "releases/RELEASES"), "releases/RELEASES") ++
        lists:flatmap(fun purlin_bundle_files:application/1, Applications).

mix_start(Root, Name, Version, Configuration, Flags) ->
    Cookie = string:trim(purlin_bundle_files:read(filename:join(Root, "releases/COOKIE"))),
    [{file, "start/kind", words(["mix"])},
     {file, "start/variables", words(["RELEASE_ROOT", "/.purlin", "RELEASE_NAME", Name, "RELEASE_VSN", Version,
                                      "RELEASE_COMMAND", "start", "RELEASE_SYS_CONFIG", Configuration])},
     {file, "start/defaults", words(["RELEASE_COOKIE", Cookie, "RELEASE_NODE", Name, "RELEASE_MODE", "embedded",
                                     "RELEASE_DISTRIBUTION", "sname"])},
     {file, "start/flags", words(Flags ++ ["-noshell", "-s", "elixir", "start_cli", "-extra", "--no-halt", "--"])}].

version(Root) ->
    case file:read_file(filename:join(Root, "releases/start_erl.data")) of
        {ok, Bytes} ->
            case string:lexemes(binary_to_list(Bytes), [$\s, $\n, "\r\n"]) of
                [_Erts, Version] -> Version;
                _ -> refuse("~ts: releases/start_erl.data names no version", [Root])
            end;
        {error, _} -> refuse("~ts is a folder, but not a release: it has no releases/start_erl.data", [Root])
    end.

description(Root, Own) ->
    Folder = filename:join(Root, Own),
    Files = filelib:wildcard("*.rel", Folder) -- ["start_clean.rel", "no_dot_erlang.rel"],
    Erts = erlang:system_info(version),
    case [Term || File <- Files, {ok, [Term]} <- [file:consult(filename:join(Folder, File))]] of
        [{release, {Name, _}, {erts, Erts}, Applications} | _] ->
            {Name, [{element(1, Application), element(2, Application)} || Application <- Applications]};
        [{release, _, {erts, Other}, _} | _] ->
            refuse("~ts was built for erts ~ts, but this is ~ts; put the bin folder of its OTP first in PATH",
                   [Root, Other, Erts]);
        _ -> refuse("~ts has no .rel file that can be read", [Folder])
    end.

%% A release without erts takes OTP's applications from the installation.
locate(Root, {Name, Version}) ->
    Folders = [filename:join([Top, "lib", lists:concat([Name, "-", Version]), "ebin"])
               || Top <- [Root, code:root_dir()]],
    case lists:search(fun filelib:is_dir/1, Folders) of
        {value, Ebin} -> {Name, Ebin};
        false -> refuse("the application ~tw ~ts is missing, and the release needs it", [Name, Version])
    end.
