%% Conversions to atoms inside a try, which newer compilers turn into guard calls.
-module(guarded_atoms).
-export([main/0]).

main() ->
    Texts = ["main", "never made into an atom", lists:duplicate(256, $a), [16#110000], 7],
    Binaries = [<<"main">>, <<"nor is this one">>, <<255>>, 7],
    check:run([
        {existing_from_list, fun(Text) -> try list_to_existing_atom(Text) catch _:_ -> failed end end, [[T] || T <- Texts]},
        {existing_from_binary, fun(Text) -> try binary_to_existing_atom(Text) catch _:_ -> failed end end, Binaries},
        {from_list, fun(Text) -> try list_to_atom(Text) catch _:_ -> failed end end, [[T] || T <- Texts]},
        {from_binary, fun(Text) -> try binary_to_atom(Text, latin1) catch _:_ -> failed end end, Binaries}
    ]).
