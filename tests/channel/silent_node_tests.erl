%% modes: on
%% otp: 25
-module(silent_node_tests).

-include_lib("eunit/include/eunit.hrl").

subscribe_names_a_node_that_does_not_answer_test_() -> {timeout, 120, fun() ->
    logger:set_primary_config(level, none),
    channel_support:with_nodes(1, fun(Node) ->
        ok = purlin_channel:open(c),
        channel_support:signal_node(Node, "STOP"),
        ok = purlin_channel:subscribe(c),
        ?assertEqual([{purlin_channel_gap, c, Node}], channel_support:drain())
    end)
end}.
