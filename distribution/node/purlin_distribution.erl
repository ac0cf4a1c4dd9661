%% What the VM calls for process_flag(monitor_nodes, _) and process_flag({monitor_nodes, _}, _).
-module(purlin_distribution).
-export([monitor_nodes_flag/2]).

-spec monitor_nodes_flag(monitor_nodes | {monitor_nodes, map()}, boolean()) -> non_neg_integer().
monitor_nodes_flag(_Flag, _On) -> erlang:nif_error(undef).
