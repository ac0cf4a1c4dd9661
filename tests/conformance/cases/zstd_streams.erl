%% The zstd module. Compressed bytes depend on the version of libzstd, so none are printed.
%% since: 28
-module(zstd_streams).
-export([main/0]).

main() ->
    check:run([
        {round_trip, fun(Size, Options) -> round_trip(text(Size), Options) end,
         [[Size, Options] || Size <- [1, 1000, 131072, 600000], Options <- [#{}, #{compressionLevel => -5}]]},
        {tuned, fun(Options) -> round_trip(text(5000), Options) end,
         [#{compressionLevel => 15}, #{strategy => btopt, windowLog => 12}, #{enableLongDistanceMatching => true}]},
        {incompressible, fun() -> round_trip(element(1, rand:bytes_s(400000, rand:seed_s(exsss, 1))), #{}) end},
        {iodata, fun() -> unpack(zstd:compress([$a, <<"b">>, ["c", text(70000)]])) =:= <<"abc", (text(70000))/binary>> end},
        {empty, fun() -> {ok, C} = zstd:context(compress), {done, Frame} = zstd:finish(C, <<>>), unpack(Frame) end},
        {two_frames, fun() -> unpack([zstd:compress("one"), zstd:compress("two")]) end},
        {streamed, fun streamed/0},
        {flushed, fun flushed/0},
        {bad_input, fun(F, Data) -> zstd:F(Data) end,
         [[decompress, <<"not a frame">>], [decompress, atom], [compress, atom], [compress, <<1:1>>]]},
        {cut_short, fun() -> unpack(binary:part(iolist_to_binary(zstd:compress(text(1000))), 0, 20)) end},
        {wrong_checksum, fun wrong_checksum/0},
        {usable_after_error, fun usable_after_error/0},
        {pledge, fun(Size) -> {ok, C} = zstd:context(compress, #{pledgedSrcSize => Size}),
                              {continue, _} = zstd:stream(C, <<"abc">>),
                              element(1, zstd:finish(C, <<>>)) end, [3, 4, -1]},
        {parameter, fun(Mode, Key, Value) -> {ok, C} = zstd:context(Mode, #{Key => Value}),
                                             zstd:get_parameter(C, Key) end,
         [[compress, compressionLevel, 7], [compress, compressionLevel, 100], [compress, windowLog, 20],
          [compress, windowLog, 99], [compress, minMatch, five], [compress, strategy, lazy2],
          [compress, strategy, default], [compress, strategy, 1],
          [compress, checksumFlag, false], [compress, dictIDFlag, 1], [compress, colour, 1],
          [decompress, windowLogMax, 20], [decompress, windowLogMax, 1], [decompress, windowLogMax, big],
          [decompress, windowLog, 20]]},
        {parameter_in_a_frame, fun() -> {ok, C} = zstd:context(compress),
                                        {continue, _} = zstd:stream(C, <<"abc">>),
                                        zstd:set_parameter(C, windowLog, 20) end},
        {header, fun(Options) -> zstd:get_frame_header(zstd:compress(text(300), Options)) end,
         [#{}, #{checksumFlag => true, contentSizeFlag => false}]},
        {odd_header, fun zstd:get_frame_header/1, [<<"not a frame">>, <<16#184D2A53:32/little, 0:32>>, atom]},
        {dictionary, fun dictionary/1, [plain, prepared]},
        {dictionary_id, fun(Data) -> zstd:get_dict_id(Data) end,
         [<<"plain words">>, <<16#EC30A437:32/little, 77:32/little>>, <<16#FD2FB528:32/little, 16#21, 9, 0>>]},
        {damaged_dictionary, fun(Mode) -> zstd:dict(Mode, <<16#EC30A437:32/little, 0:800>>) end, [compress, decompress]},
        {closed, fun(F, Arguments) -> {ok, C} = zstd:context(compress), ok = zstd:close(C),
                                      apply(zstd, F, [C | Arguments]) end,
         [[stream, [<<"a">>]], [reset, []], [close, []]]},
        {other_process, fun other_process/0},
        {file, fun file/1, [[raw], []]}
    ]).

text(Size) -> binary:part(binary:copy(<< <<(integer_to_binary(N * N))/binary, " ">> || N <- lists:seq(1, 999)>>, 100), 0, Size).

unpack(Frames) -> iolist_to_binary(zstd:decompress(Frames)).

round_trip(Data, Options) ->
    Packed = zstd:compress(Data, Options),
    {unpack(Packed) =:= Data, iolist_size(Packed) < byte_size(Data)}.

pump(Context, Data) ->
    case zstd:stream(Context, Data) of
        {continue, Rest, Output} -> [Output | pump(Context, Rest)];
        {continue, Output} -> [Output]
    end.

through(Mode, Pieces) ->
    {ok, Context} = zstd:context(Mode),
    Start = [pump(Context, Piece) || Piece <- Pieces],
    {done, End} = zstd:finish(Context, <<>>),
    iolist_to_binary([Start, End]).

streamed() ->
    Pieces = [text(10), text(300000), <<>>, text(5)],
    Packed = through(compress, Pieces),
    through(decompress, [<<Byte>> || <<Byte>> <= Packed]) =:= iolist_to_binary(Pieces).

flushed() ->
    {ok, Context} = zstd:context(compress),
    Start = pump(Context, <<"so far">>),
    {continue, Flushed} = zstd:flush(Context),
    {ok, Reader} = zstd:context(decompress),
    iolist_to_binary(pump(Reader, [Start, Flushed])).

wrong_checksum() ->
    Packed = iolist_to_binary(zstd:compress(text(100), #{checksumFlag => true})),
    unpack([binary:part(Packed, 0, byte_size(Packed) - 1), binary:last(Packed) bxor 1]).

usable_after_error() ->
    {ok, Context} = zstd:context(decompress),
    Failure = try zstd:decompress(<<"not a frame">>, Context) catch error:Reason -> Reason end,
    {Failure, iolist_to_binary(zstd:decompress(zstd:compress("again"), Context))}.

dictionary(Kind) ->
    Words = text(2000),
    Make = fun(_Mode) when Kind =:= plain -> Words; (Mode) -> element(2, zstd:dict(Mode, Words)) end,
    {ok, Context} = zstd:context(compress, #{dictionary => Make(compress)}),
    garbage_collect(),
    Packed = zstd:compress(Words, Context),
    {iolist_size(Packed) < 50, zstd:get_dict_id(Make(compress)), zstd:get_dict_id(Make(decompress)),
     iolist_to_binary(zstd:decompress(Packed, #{dictionary => Make(decompress)})) =:= Words,
     try unpack(Packed) catch error:Reason -> Reason end}.

other_process() ->
    {ok, Context} = zstd:context(compress),
    {_, Monitor} = spawn_monitor(fun() -> exit(try zstd:stream(Context, <<"a">>) catch error:Why -> Why end) end),
    receive {'DOWN', Monitor, _, _, Reason} -> Reason end.

file(Modes) ->
    Data = text(300000),
    {ok, Writer} = file:open("data.zst", [write, {zstd, #{compressionLevel => 1}} | Modes]),
    ok = file:write(Writer, Data),
    ok = file:close(Writer),
    {ok, Packed} = file:read_file("data.zst"),
    {ok, Reader} = file:open("data.zst", [read, binary, {zstd, #{}} | Modes]),
    {unpack(Packed) =:= Data, file:read(Reader, 7), file:position(Reader, 299995), file:read(Reader, 9),
     file:read(Reader, 1), file:close(Reader)}.
