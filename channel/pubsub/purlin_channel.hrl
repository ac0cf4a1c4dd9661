%% The table of this node's open channels, which purlin_channel_sup writes and publishers read.
-define(CHANNELS, purlin_channels).
-define(MAX_PAYLOAD_BYTES, (64 * 1024 * 1024)).

-record(channel, {
    key :: binary(),
    core :: purlin_channel_core:core(),
    %% The latest actor, dead or alive, or why there will be no other.
    actor :: pid() | {failed, term()},
    schema :: none | purlin_schema:schema(),
    %% Whether the actor will not be restarted again.
    last_life = true :: boolean(),
    lossy = false :: boolean(),
    %% Where it is stored, if it is durable.
    home = none :: node() | none,
    courier = none :: pid() | none,
    routes = [] :: [purlin_channel_fanout:route()]
}).

%% See purlin_channel_taps.
-record(tap, {
    key :: binary(),
    filter :: purlin_channel_taps:filter(),
    group :: binary() | none,
    overflow :: purlin_channel:overflow(),
    subscriber :: pid(),
    inlet :: pid(),
    %% Counts this node's messages to a group, in the first of its members.
    turn :: atomics:atomics_ref() | undefined
}).
