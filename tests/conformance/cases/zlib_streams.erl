%% The zlib module.
-module(zlib_streams).
-export([main/0]).
-import(check, [attempt/1, await/1]).

main() ->
    Text = << <<(integer_to_binary(N * N))/binary>> || N <- lists:seq(1, 9000) >>,
    Packed = zlib:compress(Text),
    check:run([
        {round_trip, fun(Pack, Unpack, Size) ->
            Data = binary:part(Text, 0, Size),
            {erlang:md5(zlib:Pack(Data)), zlib:Unpack(zlib:Pack(Data)) =:= Data}
        end, [[P, U, S] || {P, U} <- [{compress, uncompress}, {zip, unzip}, {gzip, gunzip}], S <- [0, 1, 16384, 60000]]},
        {damaged, fun(Data) -> zlib:uncompress(Data) =:= Text end,
         [binary:part(Packed, 0, 100), <<"not compressed">>, [Packed, "trailing"], x]},
        {concatenated_gzip, fun() -> zlib:gunzip([zlib:gzip("ab"), zlib:gzip("cd")]) end},
        {after_the_end, fun(Mode) ->
            Z = zlib:open(),
            zlib:inflateInit(Z, 15, Mode),
            {iolist_to_binary(zlib:inflate(Z, [zlib:compress("ab"), zlib:compress("cd")])), zlib:inflateEnd(Z)}
        end, [error, reset, cut]},
        {flushes_and_parameters, fun(Flush) ->
            Z = zlib:open(),
            zlib:deflateInit(Z, best_speed),
            First = zlib:deflate(Z, Text, Flush),
            zlib:deflateParams(Z, best_compression, filtered),
            All = iolist_to_binary([First, zlib:deflate(Z, "more", finish)]),
            {erlang:md5(zlib:uncompress(All)), zlib:deflateReset(Z), zlib:deflateEnd(Z)}
        end, [none, sync, full]},
        {dictionary, fun() ->
            [D, I] = [zlib:open(), zlib:open()],
            zlib:deflateInit(D),
            Id = zlib:deflateSetDictionary(D, "hello"),
            zlib:inflateInit(I),
            {Id, attempt(fun() -> zlib:inflate(I, zlib:deflate(D, "hello hello", finish)) end), zlib:inflateSetDictionary(I, "hello"),
             iolist_to_binary(zlib:inflate(I, [])), zlib:inflateGetDictionary(I)}
        end},
        {bounded_steps, fun() -> Z = zlib:open(), zlib:inflateInit(Z), steps(Z, zlib:safeInflate(Z, zlib:compress(<<0:400000>>))) end},
        {wrong_state, fun() ->
            Z = zlib:open(),
            [attempt(fun() -> apply(zlib, F, [Z | Args]) end)
             || {F, Args} <- [{deflate, ["a"]}, {inflateEnd, []}, {getBufSize, []}, {crc32, []}, {deflateInit, []}, {inflateInit, []},
                              {inflate, ["a"]}, {deflate, ["a"]}, {crc32, []}, {deflateEnd, []}, {close, []}, {close, []}, {deflateInit, []}]]
        end},
        {other_process, fun() -> Z = zlib:open(), await(spawn_monitor(fun() -> exit(attempt(fun() -> zlib:deflateInit(Z) end)) end)) end}
    ]).

steps(Z, {continue, Output}) -> [iolist_size(Output) | steps(Z, zlib:safeInflate(Z, []))];
steps(_, {finished, Output}) -> [iolist_size(Output)].
