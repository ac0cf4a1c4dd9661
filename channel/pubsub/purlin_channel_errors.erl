%% The errors of channels, in words.
-module(purlin_channel_errors).

-export([format/1, text/1]).

-spec format(term()) -> binary().
format(Reason) -> unicode:characters_to_binary(describe(Reason)).

%% A name or a path, which need not be UTF-8.
-spec text(binary()) -> string().
text(Bytes) ->
    case unicode:characters_to_list(Bytes) of Text when is_list(Text) -> Text; _ -> binary_to_list(Bytes) end.

describe(not_found) -> "the channel is not open";
describe(timeout) -> "another node did not acknowledge in time";
describe({schema, Why}) -> ["schema: ", Why];
describe(restart_disabled) -> "the channel's actor has died, and restarts are disabled";
describe({restart_budget_exhausted, Max}) ->
    io_lib:format("the channel's actor has died, and its ~b restarts are used up", [Max]);
describe({payload_too_large, Max}) -> io_lib:format("a message is larger than ~b MiB", [Max bsr 20]);
describe({lost, Count}) -> io_lib:format("a node was lost before it acknowledged ~b messages", [Count]);
describe(no_subscribers) -> "the channel has no subscribers";
describe({bad_pattern, Pattern}) -> ["'", text(Pattern), "' is not a pattern: no word may be empty, and '>' must be last"];
describe(not_durable) -> "the channel is not durable";
describe(deleted) -> "the channel has been deleted";
describe(not_subscribed) -> "this process does not read the channel's stored messages";
describe({bad_offset, Offset}) -> io_lib:format("the channel has no offset ~b", [Offset]);
describe(no_home) -> "no connected node keeps durable channels; start one with `purlin node --data DIR`";
describe({no_store, Node}) -> io_lib:format("~ts keeps no durable channels; start it with --data DIR", [Node]);
describe({several_homes, Nodes}) ->
    ["several nodes keep durable channels, so name the home: ", lists:join(", ", [atom_to_list(Node) || Node <- Nodes])];
describe({other_home, Node}) -> io_lib:format("the channel's home is ~ts", [Node]);
describe({home_away, Node}) -> io_lib:format("the channel's home node, ~ts, is away", [Node]);
describe({store, Why}) -> ["cannot store it: ", text(Why)];
describe(Other) -> io_lib:format("~0tp", [Other]).
