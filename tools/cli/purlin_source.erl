%% Compiles one source file as people save it: in UTF-8, in Latin-1 with a coding comment, or in any
%% encoding that a byte-order mark announces.
-module(purlin_source).

-export([compile/2]).

-define(SCRIPT, purlin_script).

%% On failure, gives one line for each error, with its file and position.
-spec compile(file:filename(), module | escript) -> {ok, binary()} | {error, unicode:chardata()}.
compile(File, Kind) ->
    Forms = parse(File, Kind),
    case [Error || {error, {_, file_io_server, invalid_unicode} = Error} <- Forms] of
        [] ->
            case compile_once(File, complete(Kind, Forms)) of
                {ok, Beam} -> {ok, Beam};
                {error, Report} -> {error, blame_line_ends(File, Report)}
            end;
        [{Location, _, _} | _] ->
            {error, [File, position(Location), ": this is not UTF-8; save the file as UTF-8, ",
                     "or start it with '%% coding: latin-1'\n"]}
    end.

%% To the compiler a lone CR is white space, so the first comment takes the rest of such a file.
blame_line_ends(File, Report) ->
    {ok, Bytes} = file:read_file(File),
    case {binary:match(Bytes, <<"\r">>), binary:match(Bytes, <<"\n">>), binary:match(Bytes, <<"%">>)} of
        {{_, _}, nomatch, {_, _}} -> [File, ": its lines end in CR alone; save the file with LF or CRLF\n"];
        _ -> Report
    end.

%% The forms hold all that was included. What the user's own transforms make of them may change at any time.
compile_once(File, Forms) ->
    Options = lists:flatten([Option || {attribute, _, compile, Option} <- Forms]),
    Transforms = [Module || {Kind, Module} <- Options, Kind =:= parse_transform orelse Kind =:= core_transform],
    case lists:usort(Transforms) -- [eunit_autoexport, ms_transform, qlc] of
        [] ->
            Key = term_to_binary({File, Forms, code:lib_dir(compiler), erlang:system_info(version)}, [deterministic]),
            case purlin_code:find_compiled(Key) of
                none -> keep(Key, compile_forms(File, Forms));
                Beam -> {ok, Beam}
            end;
        _ ->
            compile_forms(File, Forms)
    end.

keep(Key, {ok, Beam}) -> {purlin_code:keep_compiled(Key, Beam), Beam};
keep(_Key, Error) -> Error.

compile_forms(File, Forms) ->
    case compile:noenv_forms(Forms, [binary, return_errors, {source, File}]) of
        {ok, _Module, Beam} ->
            {ok, Beam};
        {error, Errors, _Warnings} ->
            {error, [describe(Name, Error) || {Name, InFile} <- Errors, Error <- InFile]}
    end.

%% An escript need not name its module or export main/1.
complete(module, Forms) ->
    Forms;
complete(escript, [File, {attribute, Anno, module, _} = Module | Forms]) ->
    [File, Module, {attribute, Anno, export, [{main, 1}]} | Forms];
complete(escript, [File | Forms]) ->
    complete(escript, [File, {attribute, erl_anno:new(1), module, ?SCRIPT} | Forms]).

parse(File, Kind) ->
    {ok, Device} = file:open(File, [read]),
    Start = case file:read(Device, 4) of {ok, Bytes} -> Bytes; eof -> "" end,
    {Encoding, MarkSize} = unicode:bom_to_encoding(list_to_binary(Start)),
    {ok, _} = file:position(Device, MarkSize),
    FirstLine = case Start of "#!" ++ _ -> _ = io:get_line(Device, ""), 2; _ -> 1 end,
    Folder = filename:dirname(File),
    {ok, Epp} = epp:open([
        {fd, Device},
        {name, File},
        {location, {FirstLine, 1}},
        {includes, [".", filename:join(Folder, "include"), filename:join([Folder, "..", "include"])]},
        {macros, [{'MODULE', ?SCRIPT, redefine} || Kind =:= escript]}
    ]),
    %% Only now, as epp sets an encoding of its own when it starts.
    _ = MarkSize > 0 andalso io:setopts(Device, [{encoding, Encoding}]),
    Forms = epp:parse_file(Epp),
    ok = epp:close(Epp),
    _ = file:close(Device),
    Forms.

describe(File, {Location, Module, Reason}) ->
    [File, position(Location), ": ", Module:format_error(Reason), "\n"].

position({Line, Column}) -> io_lib:format(":~w:~w", [Line, Column]);
position(Line) when is_integer(Line) -> io_lib:format(":~w", [Line]);
position(none) -> "".
