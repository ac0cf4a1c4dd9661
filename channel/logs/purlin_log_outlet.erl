%% Takes a job's lines from its client to the followers' channel, to what keeps them and, after folding, to the
%% sink. It is the process that waits for a slow sink. As it acknowledges only what the sink has taken, the
%% forwarders' windows bound its mailbox.
-module(purlin_log_outlet).

-export([start_link/1, channel/1, output/2, notice/2, acknowledge/3, sync/2, push/1, stop/1]).
-export([init/2]).

%% So many waiting messages are served by one write.
-define(MAX_GATHERED, 64).
%% A follower that has stalled gets this long to hear of the end.
-define(FAREWELL_MS, 500).

%% The job's options, of which the outlet and its sink read those about output. `keep` is given lines and notices.
-type settings() :: #{id := binary(), atom() => term()}.

-record(state, {
    client :: pid(),
    channel :: binary(),
    keep :: fun(([purlin_log_sink:item()]) -> term()),
    %% The rank that takes stdin, whose lines are not held back for folding.
    interactive :: purlin_log_capture:rank() | none,
    folder :: purlin_log_folder:folder() | none,
    sink :: purlin_log_sink:sink() | failed
}).

%% For the client.
-spec start_link(settings()) -> pid().
start_link(Spec) ->
    ok = purlin_channel_sup:open(channel(Spec), #{slow_node => drop}, none),
    proc_lib:spawn_link(?MODULE, init, [self(), Spec]).

%% The channel on which each line is published as {Source, Line}.
-spec channel(settings()) -> binary().
channel(#{id := Id}) -> <<"job/", Id/binary>>.

%% Lines that are `unshown` are only kept.
-spec output(pid(), {lines | prompt | unshown, purlin_log_sink:source(), binary()}) -> ok.
output(Outlet, Output) -> post(Outlet, {item, Output}).

-spec notice(pid(), iodata()) -> ok.
notice(Outlet, Text) -> post(Outlet, {item, {notice, iolist_to_binary(Text)}}).

%% Tells the forwarder once the sink has everything that came before.
-spec acknowledge(pid(), Forwarder :: pid(), Upto :: non_neg_integer()) -> ok.
acknowledge(Outlet, Forwarder, Upto) -> post(Outlet, {item, {acknowledge, Forwarder, Upto}}).

%% Sends the client {synced, Tag} once the sink has everything that came before, however full that makes it.
-spec sync(pid(), Tag :: term()) -> ok.
sync(Outlet, Tag) ->
    purlin_log_sink:begin_push(Outlet),
    post(Outlet, {sync, Tag}).

%% From now on the sink's bound does not apply.
-spec push(pid()) -> ok.
push(Outlet) -> purlin_log_sink:push_always(Outlet).

-spec stop(pid()) -> ok.
stop(Outlet) ->
    Monitor = monitor(process, Outlet),
    post(Outlet, stop),
    receive {'DOWN', Monitor, process, _, _} -> ok after ?FAREWELL_MS -> ok end.

post(Outlet, Message) ->
    Outlet ! Message,
    ok.

-spec init(pid(), settings()) -> ok.
init(Client, #{dedup := Window, similar := Similar, keep := Keep, stdin := Interactive} = Spec) ->
    Folder = case Window of 0 -> none; _ -> purlin_log_folder:new(Window, Similar) end,
    loop(#state{client = Client, channel = channel(Spec), folder = Folder, keep = Keep, interactive = Interactive,
                sink = purlin_log_sink:open(Client, Spec)}).

loop(#state{client = Client, folder = Folder} = State) ->
    Timeout = case Folder of none -> infinity; _ -> purlin_log_folder:timeout(now_ms(), Folder) end,
    receive
        {item, Item} ->
            loop(deliver([Item | gather(?MAX_GATHERED)], State));
        {sync, Tag} ->
            #state{sink = Sink} = Flushed = unfold(all, State),
            purlin_log_sink:settle(Sink),
            Client ! {synced, Tag},
            loop(Flushed);
        {'DOWN', _, process, _Sink, Reason} ->
            loop(fail(Reason, State));
        stop ->
            purlin_channel:close(State#state.channel)
    after Timeout ->
        loop(unfold(now_ms(), State))
    end.

%% Taking items from behind a sync delays it, but cannot make it wrong.
gather(0) -> [];
gather(Room) -> receive {item, Item} -> [Item | gather(Room - 1)] after 0 -> [] end.

deliver(Items, #state{channel = Channel, folder = Folder, keep = Keep, interactive = Interactive} = Before) ->
    _ = Keep(lists:flatmap(fun to_keep/1, Items)),
    _ = purlin_channel:has_subscribers(Channel) andalso
        [purlin_channel:publish_lines(Channel, Source, Lines) || {lines, Source, Lines} <- Items],
    {Output, Folded} = lists:mapfoldl(fun(Item, Acc) -> fold(Item, Interactive, Acc) end, Folder, Items),
    State = write(lists:append(Output), Before#state{folder = Folded}),
    _ = [erlang:send(Forwarder, {acknowledged, Upto}, [noconnect]) || {acknowledge, Forwarder, Upto} <- Items],
    State.

to_keep({Kind, Source, Lines}) when Kind =:= lines; Kind =:= unshown -> [{lines, Source, Lines}];
to_keep({notice, _} = Notice) -> [Notice];
to_keep(_Passing) -> [].

fold({Kind, _, _}, _Interactive, Folder) when Kind =:= acknowledge; Kind =:= unshown ->
    {[], Folder};
fold({lines, #{rank := Rank} = Source, Lines}, Interactive, Folder) when Folder =/= none, Rank =/= Interactive ->
    purlin_log_folder:add(Source, Lines, now_ms(), Folder);
fold(Item, _Interactive, Folder) ->
    {[Item], Folder}.

unfold(_Until, #state{folder = none} = State) ->
    State;
unfold(Until, #state{folder = Folder} = State) ->
    {Output, Rest} = purlin_log_folder:release(Until, Folder),
    write(Output, State#state{folder = Rest}).

write(Items, #state{sink = Sink} = State) when Items =:= []; Sink =:= failed ->
    State;
write(Items, #state{sink = Sink} = State) ->
    case purlin_log_sink:write(Items, Sink) of
        {ok, Next} -> State#state{sink = Next};
        {error, Reason} -> fail(Reason, State)
    end.

fail(Reason, #state{client = Client} = State) ->
    Client ! {sink_failed, Reason},
    State#state{sink = failed}.

now_ms() -> erlang:monotonic_time(millisecond).
