%% Takes what this node's publishers have for a durable channel to its home: all that is waiting, in one call.
%% Each publisher waits for its answer, which bounds the mailbox.
-module(purlin_channel_courier).

-export([start_link/2, append/4, finish/1]).
-export([init/2]).

-define(LOAD_BYTES, (1 bsl 20)).
%% A monitor would cost more than the rest of a publish.
-define(WATCH_AFTER_MS, 100).

-spec start_link(binary(), Home :: node()) -> pid().
start_link(Key, Home) -> proc_lib:spawn_link(?MODULE, init, [Key, Home]).

%% Gives the offset of the first record once all are synced. If the courier is `gone`, they may be stored or not.
-spec append(pid(), Count :: pos_integer(), Records :: iodata(), MessageKey :: binary() | none) ->
    {ok | duplicate, purlin_store:offset()} | {error, purlin_store:reason()} | gone.
append(Courier, Count, Records, MessageKey) ->
    Tag = make_ref(),
    Courier ! {self(), Tag, Count, Records, MessageKey},
    receive
        {Tag, Outcome} -> Outcome
    after ?WATCH_AFTER_MS ->
        Monitor = monitor(process, Courier),
        receive
            {Tag, Outcome} -> demonitor(Monitor, [flush]), Outcome;
            {'DOWN', Monitor, process, _, _} -> gone
        end
    end.

%% It ends after what it has been given so far.
-spec finish(pid()) -> ok.
finish(Courier) ->
    Courier ! finish,
    ok.

-spec init(binary(), node()) -> ok.
init(Key, Home) ->
    receive
        finish ->
            ok;
        {_, _, _, Records, _} = First ->
            Parcels = [First | gather(?LOAD_BYTES - iolist_size(Records))],
            case purlin_store:append_entries(Home, Key, merge(Parcels)) of
                {ok, Outcomes} -> answer(Parcels, Outcomes);
                %% Those who came meanwhile would each wait as long again.
                {error, {home_away, _}} = Error -> refuse(Parcels ++ gather(1 bsl 58), Error);
                Error -> refuse(Parcels, Error)
            end,
            %% Those who publish again at once then share the next sync, and not the one after it.
            erlang:yield(),
            init(Key, Home)
    end.

gather(Bytes) when Bytes =< 0 -> [];
gather(Bytes) -> receive {_, _, _, Records, _} = Parcel -> [Parcel | gather(Bytes - iolist_size(Records))] after 0 -> [] end.

%% Neighbours that have no key go as one.
merge([]) -> [];
merge([{_, _, _, _, none} | _] = Parcels) -> merge(Parcels, 0, []);
merge([{_, _, Count, Records, MessageKey} | Parcels]) -> [{Count, iolist_to_binary(Records), MessageKey} | merge(Parcels)].

merge([{_, _, Count, Records, none} | Parcels], Total, All) -> merge(Parcels, Total + Count, [Records | All]);
merge(Parcels, Total, All) -> [{Total, iolist_to_binary(lists:reverse(All)), none} | merge(Parcels)].

answer([], []) ->
    ok;
answer([{Pid, Tag, Count, _, none} | [{_, _, _, _, none} | _] = Parcels], [{ok, Offset} = Outcome | Outcomes]) ->
    Pid ! {Tag, Outcome},
    answer(Parcels, [{ok, Offset + Count} | Outcomes]);
answer([{Pid, Tag, _, _, _} | Parcels], [Outcome | Outcomes]) ->
    Pid ! {Tag, Outcome},
    answer(Parcels, Outcomes).

refuse(Parcels, Error) -> lists:foreach(fun({Pid, Tag, _, _, _}) -> Pid ! {Tag, Error} end, Parcels).
