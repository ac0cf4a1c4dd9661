%% modes: off
-module(bytecode_tests).
-include_lib("eunit/include/eunit.hrl").

beam(Module) ->
    {Module, Beam, _} = code:get_object_code(Module),
    {ok, {Module, Stripped}} = beam_lib:strip(Beam),
    zlib:gunzip(Stripped).

with_code(Beam, Change) ->
    {ok, _, Chunks} = beam_lib:all_chunks(Beam),
    {_, Code} = lists:keyfind("Code", 1, Chunks),
    {ok, Changed} = beam_lib:build_module(lists:keystore("Code", 1, Chunks, {"Code", Change(Code)})),
    Changed.

unpacked(<<31, 139, _/binary>> = Compressed) -> zlib:gunzip(Compressed);
unpacked(Beam) -> Beam.

every_installed_module_passes_the_verifier_test() ->
    Files = filelib:wildcard("/usr/lib/elixir/lib/*/ebin/*.beam") ++ filelib:wildcard(code:lib_dir() ++ "/*/ebin/*.beam"),
    ?assert(length(Files) > 500),
    ?assertEqual([], [{File, Why} || File <- Files, {ok, Beam} <- [file:read_file(File)],
                                     {error, Why} <- [purlin_code:explain(unpacked(Beam))]]).

a_file_from_a_later_release_is_called_too_new_test() ->
    Later = with_code(beam(queue), fun(<<Head:8/binary, _:32, Rest/binary>>) -> <<Head/binary, 192:32, Rest/binary>> end),
    {error, Why} = purlin_code:explain(Later),
    ?assertMatch({match, _}, re:run(Why, "later OTP release than 29.*upgrade Purlin.*with OTP " ++
                                         erlang:system_info(otp_release))).

every_truncation_is_refused_test() ->
    Beam = beam(ordsets),
    ?assertEqual([], [Size || Size <- lists:seq(0, byte_size(Beam) - 4),
                              purlin_code:explain(binary:part(Beam, 0, Size)) =:= ok]).

a_frame_that_is_popped_wrongly_is_refused_test() ->
    Code = [{label, 1}, {func_info, {atom, m}, {atom, f}, 0}, {label, 2}, {allocate, 1, 0}, {move, nil, {x, 0}},
            {deallocate, 2}, return],
    {ok, Beam} = beam_asm:module({m, [{f, 0}], [], [{function, f, 0, 2, Code}], 3}, [], [], []),
    ?assertEqual({error, "the file is damaged: a frame is popped with the wrong size in f/0"}, purlin_code:explain(Beam)),
    {module, m} = code:load_binary(m, "", Beam),
    ?assertError({damaged_code, _}, m:f()).
