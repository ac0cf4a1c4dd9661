%% modes: on
-module(installed_code_tests).
-include_lib("eunit/include/eunit.hrl").

every_function_of_otp_and_elixir_passes_the_verifier_test() ->
    Files = lists:append([filelib:wildcard(Root ++ "/lib/*/ebin/*.beam") || Root <- [code:root_dir(), "/usr/lib/elixir"]]),
    Verdicts = [{File, purlin_code:explain(Code)} || File <- Files, {ok, <<"FOR1", _/binary>> = Code} <- [file:read_file(File)]],
    ?assert(length(Verdicts) > 500),
    ?assertEqual([], [Verdict || {_, {error, _}} = Verdict <- Verdicts]).
