%% Compiles one source file as people save it: in UTF-8, in Latin-1 with a coding comment, or in any
%% encoding that a byte-order mark announces.
-module(purlin_source).

-export([compile/1]).

%% On failure, gives one line for each error, with its file and position.
-spec compile(file:filename()) -> {ok, binary()} | {error, unicode:chardata()}.
compile(File) ->
    case compile:noenv_forms(parse(File), [binary, return_errors, {source, File}]) of
        {ok, _Module, Beam} ->
            {ok, Beam};
        {error, Errors, _Warnings} ->
            {error, [describe(Name, Error) || {Name, InFile} <- Errors, Error <- InFile]}
    end.

parse(File) ->
    {ok, Device} = file:open(File, [read]),
    {Encoding, MarkSize} =
        case file:pread(Device, 0, 4) of
            {ok, Start} -> unicode:bom_to_encoding(list_to_binary(Start));
            eof -> {latin1, 0}
        end,
    {ok, _} = file:position(Device, MarkSize),
    Folder = filename:dirname(File),
    Includes = [".", filename:join(Folder, "include"), filename:join([Folder, "..", "include"])],
    {ok, Epp} = epp:open([{fd, Device}, {name, File}, {includes, Includes}, {location, {1, 1}}]),
    %% Only now, as epp sets an encoding of its own when it starts.
    _ = MarkSize > 0 andalso io:setopts(Device, [{encoding, Encoding}]),
    Forms = epp:parse_file(Epp),
    ok = epp:close(Epp),
    _ = file:close(Device),
    Forms.

describe(File, {Location, Module, Reason}) ->
    [File, position(Location), ": ", explain(Module, Reason), "\n"].

position({Line, Column}) -> io_lib:format(":~w:~w", [Line, Column]);
position(Line) when is_integer(Line) -> io_lib:format(":~w", [Line]);
position(none) -> "".

explain(file_io_server, invalid_unicode) ->
    "this is not UTF-8; save the file as UTF-8, or start it with '%% coding: latin-1'";
explain(Module, Reason) ->
    Module:format_error(Reason).
