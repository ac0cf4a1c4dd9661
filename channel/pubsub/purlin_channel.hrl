%% The table of this node's open channels, which purlin_channel_sup writes and publishers read.
-define(CHANNELS, purlin_channels).

-record(channel, {
    key :: binary(),
    core :: purlin_channel_core:core(),
    %% The latest actor, dead or alive, or why there will be no other.
    actor :: pid() | {failed, term()},
    schema :: none | purlin_schema:schema()
}).
