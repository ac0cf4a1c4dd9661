%% Reads and writes packs; pack_format.hpp has their layout.
-module(purlin_pack).

-export([read/1, write/2, file/1, strip/1]).
-export_type([files/0]).

%% The mode and bytes of each, by its path. The launcher, the VM and its allocator must be in `parts`.
-type files() :: #{binary() => {non_neg_integer(), binary()}}.

-define(MAGIC, "PURLIN01").
-define(TRAILER_SIZE, 64).

-spec read(binary()) -> files().
read(Pack) ->
    <<_Parts:32/binary, Offset:64/little, Size:64/little, _PackSize:64, ?MAGIC>> =
        binary:part(Pack, byte_size(Pack), -?TRAILER_SIZE),
    Index = binary:part(Pack, Offset, Size),
    maps:from_list([{Name, {Mode, binary:part(Pack, Start, Length)}}
                    || <<Start:64/little, Length:64/little, Mode:32/little, N:32/little, Name:N/binary>> <= Index]).

-spec write(file:filename_all(), files()) -> ok | {error, file:posix() | badarg | terminated | system_limit}.
write(Path, Files) ->
    {Launcher, Others} = maps:take(<<"parts/launcher">>, Files),
    InOrder = [{<<"parts/launcher">>, Launcher} | lists:sort(maps:to_list(Others))],
    Place = fun({Name, {Mode, Bytes}}, Offset) ->
        {{Name, <<Offset:64/little, (byte_size(Bytes)):64/little>>, Mode}, Offset + byte_size(Bytes)}
    end,
    {Placed, End} = lists:mapfoldl(Place, 0, InOrder),
    Index = << <<Extent/binary, Mode:32/little, (byte_size(Name)):32/little, Name/binary>>
               || {Name, Extent, Mode} <- Placed >>,
    Trailer = [extent(<<"parts/vm">>, Placed), extent(<<"parts/allocator">>, Placed),
               <<End:64/little, (byte_size(Index)):64/little, (End + byte_size(Index) + ?TRAILER_SIZE):64/little>>,
               ?MAGIC],
    case file:write_file(Path, [[Bytes || {_, {_, Bytes}} <- InOrder], Index, Trailer], [raw]) of
        ok -> file:change_mode(Path, 8#755);
        Error -> Error
    end.

extent(Name, Placed) ->
    {_, Extent, _} = lists:keyfind(Name, 1, Placed),
    Extent.

-spec file(iodata()) -> {non_neg_integer(), binary()}.
file(Bytes) -> {8#444, iolist_to_binary(Bytes)}.

%% Uncompressed, and without what only tools read. Anything but a module stays as it is.
-spec strip(binary()) -> binary().
strip(Beam) ->
    case beam_lib:all_chunks(Beam) of
        {ok, _Module, Chunks} ->
            Kept = [Chunk || {Name, _} = Chunk <- Chunks, not lists:member(Name, ["Abst", "Dbgi", "Docs", "ExCk"])],
            {ok, Stripped} = beam_lib:build_module(Kept),
            Stripped;
        {error, beam_lib, _} ->
            Beam
    end.
