%% One client's subscriptions. Each is a tap with a tag of its own, so it opens no channel, it outlasts one that
%% is closed, and any number of them may cover the same subject. It all runs in the connection.
-module(purlin_nats_subscriptions).

-export([new/1, add/4, limit/3, forget/2, count/4, count_all/3]).
-export_type([subscriptions/0]).

%% Few, since each may be a whole payload.
-define(MAX_PENDING, 256).

-type tag() :: integer().

-record(subscription, {
    sid :: binary(),
    filter :: purlin_channel_taps:filter(),
    queue :: binary() | none,
    delivered = 0 :: non_neg_integer(),
    limit = infinity :: non_neg_integer() | infinity
}).

-record(subscriptions, {
    limits :: purlin_nats:limits(),
    tags = #{} :: #{Sid :: binary() => tag()},
    %% Also those that have ended, while their last messages are in the mailbox.
    all = #{} :: #{tag() => #subscription{}}
}).

-opaque subscriptions() :: #subscriptions{}.

-spec new(purlin_nats:limits()) -> subscriptions().
new(Limits) -> #subscriptions{limits = Limits}.

%% As in NATS, an id that is in use changes nothing.
-spec add(Sid :: binary(), Subject :: binary(), Queue :: binary() | none, subscriptions()) ->
    {ok, subscriptions()} | {error, Why :: string()}.
add(Sid, _Subject, _Queue, #subscriptions{tags = Tags} = Subscriptions) when is_map_key(Sid, Tags) ->
    {ok, Subscriptions};
add(Sid, Subject, Queue, #subscriptions{limits = Limits, tags = Tags, all = All} = Subscriptions) ->
    #{subscriptions := Most, all_subscriptions := MostOfAll} = Limits,
    case {purlin_nats_wire:classify(Subject), map_size(Tags) < Most andalso purlin_channel_taps:count() < MostOfAll} of
        {invalid, _} ->
            {error, "Invalid Subject"};
        {_, false} ->
            {error, "Maximum Subscriptions Exceeded"};
        {Kind, true} ->
            Tag = erlang:unique_integer(),
            Filter = {tagged, Tag, {Kind, Subject}},
            _ = purlin_channel_taps:add(Filter, Subject, Queue, #{max_pending => ?MAX_PENDING, overflow => block,
                                                                  bundles => true, envelopes => true}),
            Added = #subscription{sid = Sid, filter = Filter, queue = Queue},
            {ok, Subscriptions#subscriptions{tags = Tags#{Sid => Tag}, all = All#{Tag => Added}}}
    end.

%% Ends a subscription once it has had Limit messages in all, or with 0 at once. One that has ended still takes what
%% is on its way, until forget/2.
-spec limit(Sid :: binary(), Limit :: non_neg_integer(), subscriptions()) ->
    {ok, subscriptions()} | {ended, tag(), subscriptions()}.
limit(Sid, Limit, #subscriptions{tags = Tags, all = All} = Subscriptions) when is_map_key(Sid, Tags) ->
    #{Sid := Tag} = Tags,
    case maps:get(Tag, All) of
        #subscription{delivered = Delivered} = Subscription when Limit > Delivered ->
            {ok, Subscriptions#subscriptions{all = All#{Tag := Subscription#subscription{limit = Limit}}}};
        Subscription ->
            Ended = case Limit of 0 -> Subscription; _ -> Subscription#subscription{limit = 0} end,
            {ended, Tag, remove(Tag, Ended, Subscriptions)}
    end;
limit(_Sid, _Limit, Subscriptions) ->
    {ok, Subscriptions}.

-spec forget(tag(), subscriptions()) -> subscriptions().
forget(Tag, #subscriptions{all = All} = Subscriptions) -> Subscriptions#subscriptions{all = maps:remove(Tag, All)}.

%% Gives the id to deliver a message with. One that is past the limit goes to another member of its queue group.
-spec count(tag(), Subject :: binary(), purlin_channel_core:message(), subscriptions()) ->
    {Sid :: binary() | none, subscriptions()}.
count(Tag, Subject, Message, #subscriptions{all = All} = Subscriptions) ->
    case All of
        #{Tag := #subscription{sid = Sid, delivered = Delivered, limit = Limit} = Subscription}
          when Delivered < Limit ->
            Counted = Subscription#subscription{delivered = Delivered + 1},
            case Delivered + 1 of
                Limit ->
                    Left = remove(Tag, Counted, Subscriptions),
                    self() ! {answers, [{forget, Tag, <<>>}]},
                    {Sid, Left};
                _ ->
                    {Sid, Subscriptions#subscriptions{all = All#{Tag := Counted}}}
            end;
        #{Tag := #subscription{queue = Queue}} when Queue =/= none ->
            _ = spawn(purlin_nats_publisher, pass_on, [Subject, Queue, Message]),
            {none, Subscriptions};
        _ ->
            {none, Subscriptions}
    end.

%% The same for many, unless they would reach the limit.
-spec count_all(tag(), pos_integer(), subscriptions()) -> {Sid :: binary(), subscriptions()} | false.
count_all(Tag, Count, #subscriptions{all = All} = Subscriptions) ->
    case All of
        #{Tag := #subscription{sid = Sid, delivered = Delivered, limit = Limit} = Subscription}
          when Delivered + Count < Limit ->
            Counted = Subscription#subscription{delivered = Delivered + Count},
            {Sid, Subscriptions#subscriptions{all = All#{Tag := Counted}}};
        _ ->
            false
    end.

remove(Tag, Ended, #subscriptions{tags = Tags, all = All} = Subscriptions) ->
    #subscription{sid = Sid, filter = Filter} = Ended,
    _ = purlin_channel_taps:remove(Filter),
    Subscriptions#subscriptions{tags = case Tags of #{Sid := Tag} -> maps:remove(Sid, Tags); _ -> Tags end,
                                all = All#{Tag := Ended}}.
