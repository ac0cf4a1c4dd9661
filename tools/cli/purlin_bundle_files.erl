%% Collects the files of a bundle: folders, applications, and the shared libraries that their NIFs need.
-module(purlin_bundle_files).

-export([read/1, folder/2, application/1, keys/2, words/1, name/1, run/2, refuse/2]).
-export_type([item/0, application/0]).

-include_lib("kernel/include/file.hrl").

-type item() :: {file, Name :: file:filename_all(), {non_neg_integer(), binary()}} | {notice, iodata()} |
                {archived, Beam :: binary()}.
-type application() :: {Name :: atom(), Ebin :: file:filename()}.

%% What every Linux with the C and C++ runtimes has.
-define(RUNTIME, "^(ld-linux.*|lib(c|m|dl|rt|util|pthread|resolv|gcc_s|stdc\\+\\+))\\.so").

-spec refuse(string(), [term()]) -> no_return().
refuse(Format, Arguments) -> throw({purlin_bundle, io_lib:format("purlin: " ++ Format ++ "~n", Arguments)}).

-spec read(file:filename_all()) -> binary().
read(Path) -> or_refuse(Path, file:read_file(Path)).

or_refuse(_Path, {ok, Value}) -> Value;
or_refuse(Path, {error, Reason}) -> refuse("~ts: ~ts", [Path, file:format_error(Reason)]).

-spec name(file:filename_all()) -> binary().
name(Name) when is_binary(Name) -> Name;
name(Name) -> <<_/binary>> = unicode:characters_to_binary(Name, unicode, file:native_name_encoding()).

-spec words([file:filename_all()]) -> {non_neg_integer(), binary()}.
words(Words) -> purlin_pack:file(lists:join(0, lists:map(fun name/1, Words))).

%% Follows links. A source that is not there gives nothing.
-spec folder(file:filename_all(), Name :: file:filename_all()) -> [item()].
folder(Source, Name) ->
    case file:read_file_info(Source, [raw]) of
        {ok, #file_info{type = directory}} ->
            lists:append([folder(filename:join(Source, Entry), filename:join(Name, Entry))
                          || Entry <- or_refuse(Source, file:list_dir_all(Source))]);
        {ok, #file_info{type = regular, mode = Mode}} -> regular(Source, name(Name), Mode band 8#555, read(Source));
        {ok, _Special} -> [];
        {error, enoent} -> [];
        {error, Reason} -> refuse("~ts: ~ts", [Source, file:format_error(Reason)])
    end.

regular(Source, Name, Mode, Bytes) ->
    case {filename:extension(Name), Bytes} of
        {<<".beam">>, _} -> [{file, Name, {Mode, purlin_pack:strip(Bytes)}}];
        {<<".so">>, <<16#7F, "ELF", _/binary>>} -> library(original(Source, Name, Bytes), Name, Bytes, []);
        _ -> [{file, Name, {Mode, Bytes}}]
    end.

%% A release's copy of one of OTP's NIFs has lost the libraries that it finds relative to itself.
original(Source, Name, Bytes) ->
    InOtp = filename:join(code:root_dir(), Name),
    case file:read_file(InOtp) of
        {ok, Bytes} -> InOtp;
        _ -> Source
    end.

%% `Users` are the libraries that led to this one.
library(Source, Name, Bytes, Users) ->
    Needs = [{Path, "native/" ++ Needed} || {Needed, Path} <- needs(Source), not lists:member(Path, Users)],
    [{file, Name, {8#555, Bytes}},
     {file, <<(name(Name))/binary, ".needs">>, purlin_pack:file([["/.purlin/", name(N), "\n"] || {_, N} <- Needs])}
     | lists:append([needed_library(Path, Needed, [Path | Users]) || {Path, Needed} <- Needs])].

%% Several NIFs may need the same one, which the bundle gets once.
needed_library(Path, Name, Users) ->
    case put({?MODULE, Name}, is_taken) of
        undefined -> [{notice, purlin_notices:of_library(Path)} | library(Path, Name, read(Path), Users)];
        is_taken -> []
    end.

needs(Library) ->
    Listing = case run("ldd", [filename:absname(Library)]) of
        {_Status, Output} -> unicode:characters_to_list(Output, file:native_name_encoding());
        missing -> refuse("ldd is not on PATH, and is needed to find the libraries that ~ts uses", [Library])
    end,
    string:find(Listing, "not found (required by") =:= nomatch orelse
        refuse("~ts needs later libraries than are installed:~n~ts", [Library, Listing]),
    Options = [multiline, global, unicode, {capture, all_but_first, list}],
    Found = case re:run(Listing, "^\\s+(\\S+) => (.*?)(?: \\(0x\\w+\\))?$", Options) of
        {match, Lines} -> Lines;
        nomatch -> []
    end,
    [refuse("~ts needs ~ts, which is not installed", [Library, Name]) || [Name, "not found"] <- Found],
    [{Name, Path} || [Name, Path] <- Found, re:run(filename:basename(Name), ?RUNTIME, [unicode]) =:= nomatch].

-spec keys(atom(), Ebin :: file:filename()) -> [{atom(), term()}].
keys(Name, Ebin) ->
    Path = filename:join(Ebin, atom_to_list(Name) ++ ".app"),
    case file:consult(Path) of
        {ok, [{application, Name, Keys}]} when is_list(Keys) -> Keys;
        _ -> refuse("~ts does not describe the application ~tw", [Path, Name])
    end.

-spec application(application()) -> [item()].
application({Name, Ebin}) ->
    Keys = keys(Name, Ebin),
    Source = filename:dirname(filename:absname(Ebin)),
    Target = lists:concat(["lib/", Name, "-", proplists:get_value(vsn, Keys, "0")]),
    Code = [folder(filename:join(Ebin, File), filename:join([Target, "ebin", File]))
            || File <- filelib:wildcard("*.{app,beam}", Ebin)],
    [{notice, purlin_notices:of_application(Name, Source, Keys)} | lists:append(Code)] ++
        folder(filename:join(Source, "priv"), Target ++ "/priv").

%% A program's exit status, and all that it printed.
-spec run(file:filename(), [file:filename_all()]) -> {integer(), binary()} | missing.
run(Program, Arguments) ->
    case os:find_executable(Program) of
        false -> missing;
        Path -> await(open_port({spawn_executable, Path}, [{args, Arguments}, {env, [{"LC_ALL", "C"}]}, binary,
                                                           exit_status, stderr_to_stdout]), <<>>)
    end.

await(Port, Output) ->
    receive
        {Port, {data, More}} -> await(Port, <<Output/binary, More/binary>>);
        {Port, {exit_status, Status}} -> {Status, Output}
    end.
