%% The bound on an actor's mailbox: senders count a message in, and the actor counts it out.
-module(purlin_actor_mailbox).

-export([new/2, put/3, taken/2, overflow_seen/1]).
-export_type([gate/0]).

-opaque gate() :: {atomics:atomics_ref(), pos_integer(), block | drop | fail}.

-define(QUEUED, 1).
-define(OVERFLOWED, 2).

-spec new(pos_integer(), block | drop | fail) -> gate().
new(Bound, Overflow) -> {atomics:new(2, []), Bound, Overflow}.

-spec put(purlin_guardian:actor(), term(), timeout()) -> ok | {error, mailbox_full | timeout | noproc}.
put({Pid, _Gate}, Message, Timeout) when node(Pid) =/= node() ->
    put(Pid, Message, Timeout);  % the count is out of reach
put({Pid, {Counts, Bound, Overflow}}, Message, Timeout) ->
    case atomics:add_get(Counts, ?QUEUED, 1) =< Bound of
        true -> put(Pid, {'$queued', none, Message}, Timeout);
        %% An actor that waited for its own mailbox would wait for ever.
        false when Overflow =:= block, Pid =/= self() -> put_and_wait(Pid, Message, Timeout);
        false ->
            atomics:sub(Counts, ?QUEUED, 1),
            Overflow =:= fail andalso atomics:exchange(Counts, ?OVERFLOWED, 1) =:= 0 andalso
                purlin_actor:signal(Pid, overflow),
            {error, mailbox_full}
    end;
put(Pid, Message, _Timeout) ->
    Pid ! Message,
    ok.

%% So the mailbox holds at most one message over its bound for each waiting sender.
put_and_wait(Pid, Message, Timeout) ->
    Alias = monitor(process, Pid, [{alias, reply_demonitor}]),
    Pid ! {'$queued', Alias, Message},
    receive
        {Alias, taken} -> ok;
        {'DOWN', Alias, _, _, _} -> {error, noproc}
    after Timeout ->
        demonitor(Alias, [flush]),
        receive {Alias, taken} -> ok after 0 -> {error, timeout} end
    end.

-spec taken(gate(), reference() | none) -> ok.
taken({Counts, _, _}, Waiter) ->
    Waiter =:= none orelse (Waiter ! {Waiter, taken}),
    atomics:sub(Counts, ?QUEUED, 1).

-spec overflow_seen(gate()) -> ok.
overflow_seen({Counts, _, _}) -> atomics:put(Counts, ?OVERFLOWED, 0).
