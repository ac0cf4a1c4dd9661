%% Reading the .beam files that a command is given.
-module(purlin_beam_file).

-export([find/1, read/1, check/1]).

%% Those in a folder and below it, or else the path itself.
-spec find(file:filename()) -> [file:filename()].
find(Path) ->
    case filelib:is_dir(Path) of
        true -> [filename:join(Path, Name) || Name <- filelib:wildcard("**/*.beam", Path)];
        false -> [Path]
    end.

%% The file's bytecode, uncompressed and checked. The error names the file.
-spec read(file:filename()) -> {ok, binary()} | {error, unicode:chardata()}.
read(Path) ->
    Outcome = case file:read_file(Path) of
        {ok, Bytes} -> check(Bytes);
        {error, Reason} -> {error, file:format_error(Reason)}
    end,
    case Outcome of
        {ok, Beam} -> {ok, Beam};
        {error, Why} -> {error, [Path, ": ", Why]}
    end.

%% The same for a file's bytes.
-spec check(binary()) -> {ok, binary()} | {error, string()}.
check(<<31, 139, _/binary>> = Compressed) ->
    try zlib:gunzip(Compressed) of
        Beam -> explain(Beam)
    catch
        error:_ -> {error, "the file is damaged: it cannot be decompressed"}
    end;
check(Beam) ->
    explain(Beam).

-spec explain(binary()) -> {ok, binary()} | {error, string()}.
explain(Beam) ->
    case purlin_code:explain(Beam) of
        ok -> {ok, Beam};
        {error, Why} -> {error, Why}
    end.
