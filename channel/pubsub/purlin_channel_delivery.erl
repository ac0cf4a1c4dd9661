%% Puts one message through a channel's core, in the process that has it: a publisher or an inlet. The actor
%% is asked only when a subscriber has run out of credit, and is restarted here if it is dead.
-module(purlin_channel_delivery).

-export([publish/4, admit/3]).

-include("purlin_channel.hrl").

-spec publish(#channel{}, purlin_channel_core:message(), pos_integer(), non_neg_integer()) ->
    ok | {error, purlin_channel:reason()}.
publish(#channel{actor = Actor} = Channel, Message, Count, Bytes) ->
    case is_pid(Actor) andalso is_process_alive(Actor) of
        true -> offer(Channel, Message, Count, Bytes, []);
        false -> revive(Channel, Message, Count, Bytes)
    end.

%% For a message from another node. It cannot fail, as a closed core lets everything through.
-spec admit(#channel{}, purlin_channel_core:message(), pos_integer()) -> ok.
admit(Channel, Message, Count) ->
    ok = offer(Channel, Message, Count, remote, []).

offer(#channel{core = Core, actor = Actor} = Channel, Message, Count, Bytes, Full) ->
    Outcome =
        case Bytes of
            remote -> purlin_channel_core:admit(Core, Message, Count, Full);
            _ -> purlin_channel_core:publish(Core, Message, Count, Bytes, Full)
        end,
    case Outcome of
        ok ->
            ok;
        full ->
            case purlin_channel_actor:await_room(Actor, Bytes =/= remote) of
                {ok, NowFull} -> offer(Channel, Message, Count, Bytes, NowFull);
                dead -> revive(Channel, Message, Count, Bytes)
            end;
        split ->
            {bundle, {Label, Lines}} = Message,
            offer_each(Channel, Label, purlin_lines:split(Lines), Bytes);
        no_actor ->
            revive(Channel, Message, Count, Bytes)
    end.

offer_each(_Channel, _Label, [], _Bytes) ->
    ok;
offer_each(Channel, Label, [Line | Lines], Bytes) ->
    Payload = case Label of none -> Line; _ -> {Label, Line} end,
    LineBytes = case Bytes of remote -> remote; _ -> byte_size(Line) end,
    case offer(Channel, {single, Payload}, 1, LineBytes, []) of
        ok -> offer_each(Channel, Label, Lines, Bytes);
        Error -> Error
    end.

revive(#channel{key = Key, core = Core} = Channel, Message, Count, Bytes) ->
    case purlin_channel_sup:revive(Key, Core) of
        {ok, Actor} ->
            offer(Channel#channel{actor = Actor}, Message, Count, Bytes, []);
        {error, _} when Bytes =:= remote ->
            purlin_channel_core:close(Core),
            offer(Channel, Message, Count, Bytes, []);
        Error ->
            Error
    end.
