%% Puts one message through a channel's core, in the process that has it: a publisher or an inlet. The actor
%% is asked only when a subscriber has run out of credit, and is restarted here if it is dead.
-module(purlin_channel_delivery).

-export([publish/4, admit/3]).

-include("purlin_channel.hrl").

-spec publish(#channel{}, purlin_channel_core:message(), pos_integer(), non_neg_integer()) ->
    ok | {error, purlin_channel:reason()}.
publish(#channel{core = Core, actor = Actor} = Channel, Message, Count, Bytes) ->
    case purlin_channel_core:trusts_actor(Core) orelse (is_pid(Actor) andalso is_process_alive(Actor)) of
        true -> offer(Channel, Message, Count, Bytes, []);
        false -> revive(Channel, Message, Count, Bytes)
    end.

%% For a message from another node. It cannot fail, as a closed core lets everything through.
-spec admit(#channel{}, purlin_channel_core:message() | {run, binary()}, pos_integer()) -> ok.
admit(Channel, Message, Count) ->
    ok = offer(Channel, Message, Count, remote, []).

offer(_Channel, {run, <<>>}, _Count, remote, _Full) ->
    ok;
offer(#channel{core = Core} = Channel, {run, Run}, Count, remote, Full) ->
    case purlin_channel_core:admit_run(Core, Run, Full) of
        {ok, Left} -> offer(Channel, {run, Left}, Count, remote, []);
        {Refusal, Left} -> overcome(Refusal, Channel, {run, Left}, Count, remote)
    end;
offer(#channel{core = Core} = Channel, Message, Count, remote, Full) ->
    overcome(purlin_channel_core:admit(Core, Message, Count, Full), Channel, Message, Count, remote);
offer(#channel{core = Core} = Channel, Message, Count, Bytes, Full) ->
    overcome(purlin_channel_core:publish(Core, Message, Count, Bytes, Full), Channel, Message, Count, Bytes).

overcome(ok, _Channel, _Message, _Count, _Bytes) ->
    ok;
overcome(full, #channel{actor = Actor} = Channel, Message, Count, Bytes) ->
    case purlin_channel_actor:await_room(Actor, Bytes =/= remote) of
        {ok, NowFull} -> offer(Channel, Message, Count, Bytes, NowFull);
        dead -> revive(Channel, Message, Count, Bytes)
    end;
overcome(split, Channel, Bundle, _Count, Bytes) ->
    {Label, Lines} = element(2, Bundle),
    offer_each(Channel, setelement(1, Bundle, single), Label, purlin_lines:split(Lines), Bytes);
overcome(no_actor, Channel, Message, Count, Bytes) ->
    revive(Channel, Message, Count, Bytes).

offer_each(_Channel, _Form, _Label, [], _Bytes) ->
    ok;
offer_each(Channel, Form, Label, [Line | Lines], Bytes) ->
    Payload = case Label of none -> Line; _ -> {Label, Line} end,
    LineBytes = case Bytes of remote -> remote; _ -> byte_size(Line) end,
    case offer(Channel, setelement(2, Form, Payload), 1, LineBytes, []) of
        ok -> offer_each(Channel, Form, Label, Lines, Bytes);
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
