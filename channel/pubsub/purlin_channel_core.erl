%% What must outlive a channel's actor: its subscribers, and the accepted messages that other nodes have yet
%% to acknowledge. The supervisor owns it. Every function is a native in core*.cpp, and is atomic.
-module(purlin_channel_core).

-export([new/1, close/1, counts/1, audience/1, publish/5, admit/4, admit_run/3, attach_actor/1, detach_actor/1]).
-export([describe/3, trusts_actor/1, remember/2, publish_again/3]).
-export([add_subscriber/7, remove_subscriber/3, dismiss_all/2, tell_all/3, count_missed/2, report_drops/1,
         without_credit/1, grant_credit/4]).
-export([add_peer/2, remove_peer/2, take_batches/1, final_batches/1, rewind/2, acknowledge/3,
         waits_for_peer/1, has_full_peer/1, allow_runs/2, pass_over/2]).
-export([secret/0]).
-export_type([core/0, message/0, batch/0, position/0, outcome/0]).

-type core() :: reference().
%% A bundle is many messages in one binary, a line each; see purlin_channel:publish_lines/3.
%% In a pattern's tap, the name of the channel follows.
-type message() :: {single | bundle | envelope, content()} | {single | bundle | envelope, content(), binary()}.
-type content() :: term() | {Label :: term(), Lines :: binary()}
                 | {Payload :: term(), purlin_channel:envelope(), ReplyTo :: binary() | none}.
%% Short binaries on their way to another node, each after its size in 16 bits.
-type run() :: {run, binary()}.
%% How many messages a node had published before a given one.
-type position() :: non_neg_integer().
-type batch() :: {Inlet :: pid(), From :: position(), [{position(), pos_integer(), message() | run()}], position()}.
%% Unless it is `ok`, nobody got the message. `split` means that a subscriber takes no bundles.
-type outcome() :: ok | full | split | no_actor.

%% A lossy core skips a node whose window is full, where any other makes the publisher wait.
-spec new(Lossy :: boolean()) -> core().
new(_) -> erlang:nif_error(undef).

%% From now on publish/5 gives `no_actor`, and admit/4 ignores the subscribers' bounds.
-spec close(core()) -> ok.
close(_) -> erlang:nif_error(undef).

-spec counts(core()) -> #{subscribers | nodes | published | queue => non_neg_integer()}.
counts(_) -> erlang:nif_error(undef).

%% The subscribers here, and the other nodes that have some.
-spec audience(core()) -> non_neg_integer().
audience(_) -> erlang:nif_error(undef).

%% Sends to this node's subscribers and queues for other nodes. Those in Full that still have no credit
%% have the message counted as dropped.
-spec publish(core(), message(), Count :: pos_integer(), Bytes :: non_neg_integer(), Full :: [pid()]) ->
    outcome().
publish(_, _, _, _, _) -> erlang:nif_error(undef).

%% A direct channel has no schema, home or taps. On its last life, the actor will not be restarted again.
-spec describe(core(), IsDirect :: boolean(), LastLife :: boolean()) -> ok.
describe(_, _, _) -> erlang:nif_error(undef).

%% False if a publisher has to ask whether the actor lives.
-spec trusts_actor(core()) -> boolean().
trusts_actor(_) -> erlang:nif_error(undef).

%% Lets publish_again/3 find the core, in this process, until it has remembered four others.
-spec remember(core(), purlin_channel:name()) -> ok.
remember(_, _) -> erlang:nif_error(undef).

%% The whole of a publish on a direct channel, if nothing stands in its way. Otherwise it does nothing.
-spec publish_again(purlin_channel:name(), Payload :: term(), Bytes :: non_neg_integer()) -> boolean().
publish_again(_, _, _) -> erlang:nif_error(undef).

%% As publish/5 for a message from another node, which goes no further.
-spec admit(core(), message(), Count :: pos_integer(), Full :: [pid()]) -> outcome().
admit(_, _, _, _) -> erlang:nif_error(undef).

%% As admit/4 for the first messages of a run. The outcome is that of the first that is left, or else `ok`.
-spec admit_run(core(), binary(), Full :: [pid()]) -> {outcome(), Left :: binary()}.
admit_run(_, _, _) -> erlang:nif_error(undef).

%% The caller will be sent `attend`, once between calls of take_batches/1, when there are batches or drops.
-spec attach_actor(core()) -> ok.
attach_actor(_) -> erlang:nif_error(undef).

%% Whether the actor left work undone.
-spec detach_actor(core()) -> boolean().
detach_actor(_) -> erlang:nif_error(undef).

-spec add_subscriber(core(), pid(), purlin_channel:name(), purlin_channel:overflow(),
                     MaxPending :: pos_integer(), TakesBundles :: boolean(), TakesEnvelopes :: boolean()) -> ok.
add_subscriber(_, _, _, _, _, _, _) -> erlang:nif_error(undef).

%% Reports its drops, and then Why unless that is `unsubscribed`.
-spec remove_subscriber(core(), pid(), Why :: term()) -> ok.
remove_subscriber(_, _, _) -> erlang:nif_error(undef).

-spec dismiss_all(core(), Why :: term()) -> ok.
dismiss_all(_, _) -> erlang:nif_error(undef).

%% Sends {Tag, Name, Content} to every subscriber.
-spec tell_all(core(), Tag :: atom(), Content :: term()) -> ok.
tell_all(_, _, _) -> erlang:nif_error(undef).

%% Counts messages that never reached this node as dropped for every subscriber.
-spec count_missed(core(), pos_integer()) -> ok.
count_missed(_, _) -> erlang:nif_error(undef).

-spec report_drops(core()) -> ok.
report_drops(_) -> erlang:nif_error(undef).

%% The subscribers whose mailbox must be measured before they are sent more.
-spec without_credit(core()) -> [{pid(), purlin_channel:overflow(), Sent :: non_neg_integer()}].
without_credit(_) -> erlang:nif_error(undef).

%% Takes a mailbox length measured after Sent was read. False if the subscriber is full.
-spec grant_credit(core(), pid(), Sent :: non_neg_integer(), Pending :: non_neg_integer()) -> boolean().
grant_credit(_, _, _, _) -> erlang:nif_error(undef).

%% False if the inlet is a peer already.
-spec add_peer(core(), Inlet :: pid()) -> boolean().
add_peer(_, _) -> erlang:nif_error(undef).

%% Returns how many messages it had not acknowledged.
-spec remove_peer(core(), Inlet :: pid()) -> non_neg_integer().
remove_peer(_, _) -> erlang:nif_error(undef).

%% The next of what each peer has not been sent. The messages stay in the core until they are acknowledged.
%% Calling it says that the batches of the call before were sent, or rewound.
-spec take_batches(core()) -> [batch()].
take_batches(_) -> erlang:nif_error(undef).

%% Removes every peer, and returns what each may not have been sent.
-spec final_batches(core()) -> [batch()].
final_batches(_) -> erlang:nif_error(undef).

%% Counts the last batch that was taken for the peer as unsent.
-spec rewind(core(), Inlet :: pid()) -> ok.
rewind(_, _) -> erlang:nif_error(undef).

-spec acknowledge(core(), Inlet :: pid(), Upto :: position()) -> ok.
acknowledge(_, _, _) -> erlang:nif_error(undef).

%% Whether a full window holds up publishers.
-spec waits_for_peer(core()) -> boolean().
waits_for_peer(_) -> erlang:nif_error(undef).

-spec has_full_peer(core()) -> boolean().
has_full_peer(_) -> erlang:nif_error(undef).

%% For an inlet that has said that it takes runs.
-spec allow_runs(core(), Inlet :: pid()) -> ok.
allow_runs(_, _) -> erlang:nif_error(undef).

%% Counts messages as published, and as missed by every peer.
-spec pass_over(core(), pos_integer()) -> ok.
pass_over(_, _) -> erlang:nif_error(undef).

%% Random bytes that nobody can guess.
-spec secret() -> binary().
secret() -> erlang:nif_error(undef).
