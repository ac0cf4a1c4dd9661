%% A library built for version 2.4 of the API loads, and one for 2.5 or a future version does not.
-module(nif_old_api).
-export([main/0, inspect/1, second/0]).

main() ->
    Load = fun(Minor) ->
        case erlang:load_nif(check:compile_library(?FILE, "library" ++ Minor, ["-DMINOR=" ++ Minor]), 0) of
            {error, {Reason, _}} -> Reason;
            ok -> {?MODULE:inspect(<<"abc">>), ?MODULE:second()}
        end
    end,
    check:run([{load, Load, ["5", "99", "4"]}]).

inspect(_) -> erlang:nif_error(undef).
second() -> erlang:nif_error(undef).
