%% `purlin run`: loads the program that the plain arguments name, and calls its main/1.
-module(purlin_run).

-export([main/0, bundled/1, read/1]).

-spec main() -> no_return().
main() ->
    [File | Arguments] = [argument(Word) || Word <- init:get_plain_arguments()],
    _ = set_encoding(standard_error),
    Module =
        try
            load(File)
        catch
            throw:{?MODULE, Text} -> fail(Text)
        end,
    erlang:function_exported(Module, main, 1) orelse
        fail(["purlin: ", File, ": the module does not export main/1\n"]),
    run(fun() -> Module:main(Arguments) end).

%% In a bundle, which has the module on its code path.
-spec bundled([atom()]) -> no_return().
bundled([Kind, Module]) ->
    [_File | Arguments] = [argument(Word) || Word <- init:get_plain_arguments()],
    _ = set_encoding(standard_error),
    _ = Kind =/= escript andalso set_encoding(standard_io),
    run(fun() -> Module:main(Arguments) end).

%% Text goes in and out in the locale's encoding.
set_encoding(Device) ->
    file:native_name_encoding() =:= utf8 andalso io:setopts(Device, [{encoding, unicode}]).

%% A word that is not valid in the locale's encoding keeps its bytes. The spec in init leaves that case out.
-dialyzer({no_match, argument/1}).
argument({_Invalid, Decoded, Rest}) -> Decoded ++ binary_to_list(Rest);
argument(Word) -> Word.

load(File) ->
    {Kind, Code} = read(File),
    %% An escript expects the encoding that it has under `escript`.
    _ = Kind =/= escript andalso set_encoding(standard_io),
    case Code of
        {archive, Archive} -> load_archive(File, Archive);
        {beam, Module, Beam} -> load_beam(File, Module, Beam)
    end.

%% Throws {purlin_run, Text} if the file is no program.
-spec read(file:filename()) -> {beam | escript | source, {archive, binary()} | {beam, module(), binary()}}.
read(File) ->
    Bytes =
        case file:read_file(File) of
            {ok, Content} -> Content;
            {error, Posix} -> refuse(File, file:format_error(Posix))
        end,
    case kind(Bytes, filename:extension(File)) of
        beam -> {beam, check_beam(File, Bytes)};
        escript -> {escript, read_escript(File)};
        source -> {source, check_beam(File, compile(File, module))}
    end.

kind(<<"FOR1", _/binary>>, _Extension) -> beam;
kind(<<16#1F, 16#8B, _/binary>>, _Extension) -> beam;
kind(_Bytes, ".beam") -> beam;
kind(<<"#!", _/binary>>, _Extension) -> escript;
kind(_Bytes, ".escript") -> escript;
kind(_Bytes, _Extension) -> source.

read_escript(File) ->
    case escript:extract(File, []) of
        {ok, Sections} ->
            case lists:last(Sections) of
                {archive, Archive} -> {archive, Archive};
                {beam, Beam} -> check_beam(File, Beam);
                {source, _} -> check_beam(File, compile(File, escript))
            end;
        {error, Why} ->
            refuse(File, Why)
    end.

load_archive(File, Archive) ->
    Name =
        case init:get_argument(escript) of
            {ok, [["main", Given] | _]} -> Given;
            _ -> filename:rootname(filename:basename(File))
        end,
    mount(filename:absname(File), Archive) =:= ok orelse refuse(File, "the archive is damaged"),
    case code:ensure_loaded(list_to_atom(Name)) of
        {module, Module} -> Module;
        {error, _} -> refuse(File, ["the archive has no module ", Name])
    end.

%% Puts the archive's folders of bytecode first in the code path.
mount(Path, Archive) ->
    {ok, Info} = file:read_file_info(Path),
    case erl_prim_loader:set_primary_archive(Path, Archive, Info, fun escript:parse_file/1) of
        {ok, Folders} -> code:add_pathsa([filename:join(Path, Folder) || Folder <- Folders]);
        Error -> Error
    end.

compile(File, Kind) ->
    case purlin_source:compile(File, Kind) of
        {ok, Beam} -> Beam;
        {error, Report} -> throw({?MODULE, Report})
    end.

check_beam(File, Bytes) ->
    Beam = case purlin_beam_file:check(Bytes) of
        {ok, Checked} -> Checked;
        {error, Why} -> refuse(File, Why)
    end,
    Module =
        case beam_lib:chunks(Beam, []) of
            {ok, {Name, []}} -> Name;
            {error, beam_lib, _} -> refuse(File, "the file is damaged")
        end,
    code:is_sticky(Module) andalso
        refuse(File, io_lib:format("OTP has its own module ~tw; choose another name", [Module])),
    {beam, Module, Beam}.

load_beam(File, Module, Beam) ->
    %% Last, so that a neighbour of the program never hides a library.
    _ = code:add_pathz(filename:dirname(filename:absname(File))),
    case code:load_binary(Module, filename:absname(File), Beam) of
        {module, Module} -> Module;
        {error, Reason} -> refuse(File, io_lib:format("cannot load the module: ~tw", [Reason]))
    end.

-spec refuse(file:filename(), unicode:chardata()) -> no_return().
refuse(File, Why) ->
    throw({?MODULE, ["purlin: ", File, ": ", Why, "\n"]}).

%% The program has its own process, so that an exit signal from a link is reported like any other crash.
-dialyzer({no_return, run/1}).
-spec run(fun(() -> term())) -> no_return().
run(Main) ->
    {Pid, Monitor} = spawn_monitor(fun() -> attempt(Main) end),
    receive
        {'DOWN', Monitor, process, Pid, Reason} ->
            fail(io_lib:format("purlin: main/1 was stopped by an exit signal: ~tp~n", [Reason]))
    end.

-spec attempt(fun(() -> term())) -> no_return().
attempt(Main) ->
    try Main() of
        _ -> stop(0)
    catch
        exit:normal ->
            stop(0);
        Class:Reason:Stack ->
            IsOurs = fun(Module, _, _) -> Module =:= ?MODULE end,
            Text = erl_error:format_exception(Class, Reason, Stack, #{stack_trim_fun => IsOurs}),
            fail(["purlin: ", Text, "\n"])
    end.

-spec fail(unicode:chardata()) -> no_return().
fail(Text) ->
    io:put_chars(standard_error, Text),
    stop(1).

%% What the program has logged is written first.
-spec stop(0 | 1) -> no_return().
stop(Status) ->
    _ = try logger_std_h:filesync(default) catch _:_NoSuchHandler -> ok end,
    halt(Status).
