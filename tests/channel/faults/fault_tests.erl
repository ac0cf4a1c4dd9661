%% modes: on
%%
%% Three nodes carry channel and log load while actors, forwarders and nodes are killed, nodes are paused and
%% links are cut. A fourth, which is paused, cut off and killed too, is the home of a durable channel. This node
%% injects the faults and keeps the books. PURLIN_FAULT_SECONDS sets the length, and PURLIN_FAULT_SEED repeats a
%% sequence of faults.
-module(fault_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, signal_node/2]).

-define(FAULTS, [actor, actor, actor, forwarder, forwarder, forwarder, cut, cut, client_cut, pause,
                 members, members, home_cut, home_pause, home_death]).
%% Every so many faults, one is the death of a node.
-define(FAULTS_PER_DEATH, 25).
%% Memory has levelled off if its last third is within this of its middle third.
-define(GROWTH_FACTOR, 1.25).
-define(GROWTH_BYTES, (16 bsl 20)).

-record(member, {node :: node(), publisher :: pid(), subscriber :: pid(), job :: pid(), sink :: pid(), work :: term()}).

everything_is_delivered_once_or_reported_and_memory_levels_off_test_() ->
    Seconds = list_to_integer(os:getenv("PURLIN_FAULT_SECONDS", "10")),
    {timeout, Seconds + 120, fun() -> channel_support:isolated(fun() -> run(Seconds) end) end}.

run(Seconds) ->
    Seed = list_to_integer(os:getenv("PURLIN_FAULT_SEED", integer_to_list(os:system_time(second)))),
    io:format(user, "seed ~b~n", [Seed]),
    rand:seed(exsss, Seed),
    logger:set_primary_config(level, none),
    try
        put(home, channel_support:start_node(["--data", "data"])),
        put({started, get(home)}, true),
        put(clerk, fault_work:clerk()),
        [Survivor | _] = Founders = caught_up([join(), join(), join()]),
        eventually(fun() -> has_loaded_llvm(Survivor#member.node) end),
        {Members, Faults, Memory} = inject(Founders, erlang:monotonic_time(second) + Seconds, 0, []),
        {Messages, Dropped, Gaps, Lines} = settle(Members),
        {Stored, Repeats, Chores} = settle_work(Members),
        {Middle, Last} = levels(lists:reverse(Memory)),
        io:format(user, "figures: ~b faults; ~b messages delivered, ~b counted as dropped, ~b gaps; ~b lines; "
                  "~b stored, of which a group did ~b again; ~b shared by a plain group; "
                  "a surviving node's peak memory ~b MB, then ~b MB~n",
                  [Faults, Messages, Dropped, Gaps, Lines, Stored, Repeats, Chores, Middle bsr 20, Last bsr 20]),
        ?assert(Messages > 0 andalso Lines > 0 andalso Stored > 0 andalso Chores > 0),
        ?assert(Last =< Middle * ?GROWTH_FACTOR + ?GROWTH_BYTES)
    after
        [channel_support:stop_node(Node) || {{started, Node}, _} <- get()]
    end.

join() ->
    Node = channel_support:start_node(),
    put({started, Node}, true),
    ok = erpc:call(Node, purlin_channel, open, [load, #{restart => {one_for_one, 1 bsl 30}}]),
    Subscriber = fault_load:subscriber(Node),
    Sink = fault_load:sink(),
    %% Each burst fits one write, so a rank that is stopped never ends in the middle of a number.
    Script = "n=0; while :; do seq $((n + 1)) $((n += 400)); sleep 0.04; done",
    {ok, Job} = purlin_job:start(#{command => ["sh", "-c", Script], ranks => 2, nodes => [Node], sink => Sink}),
    #member{node = Node, subscriber = Subscriber, publisher = fault_load:publisher(Node), job = Job, sink = Sink,
            work = fault_work:start(Node, get(clerk))}.

inject([Survivor | Mortals] = Members, Deadline, Count, Memory) ->
    timer:sleep(rand:uniform(200)),
    case erlang:monotonic_time(second) < Deadline of
        false ->
            {Members, Count, Memory};
        true when Count rem ?FAULTS_PER_DEATH =:= ?FAULTS_PER_DEATH div 4 ->
            Victim = pick(tl(caught_up(Members))),
            signal_node(Victim#member.node, "KILL"),
            put({killed, Victim}, true),
            inject(caught_up([Survivor, join() | Mortals -- [Victim]]), Deadline, Count + 1, Memory);
        true ->
            #member{node = Node} = Victim = pick(Members),
            case pick(?FAULTS) of
                members -> fault_work:kill_members(Victim#member.work);
                Fault -> fault(Fault, Node, (pick(Members -- [Victim]))#member.node)
            end,
            inject(Members, Deadline, Count + 1, [resident_bytes(Survivor#member.node) | Memory])
    end.

%% A count of drops can be checked only against a jump between two messages of the same publisher. So every
%% subscriber hears from every publisher before a node dies, and after one joins.
caught_up(Members) ->
    [begin
         Goal = fault_load:progress(Publisher),
         eventually(fun() -> maps:get(Node, maps:get(last, fault_load:books(Subscriber)), 0) > Goal end)
     end || #member{node = Node, publisher = Publisher} <- Members, #member{subscriber = Subscriber} <- Members],
    Members.

pick(List) -> lists:nth(rand:uniform(length(List)), List).

fault(actor, Node, _Other) ->
    erpc:call(Node, fun() ->
        [exit(Actor, kill) || {#{name := Name}, _} <- purlin_channel_sup:list(),
                              Actor <- [purlin_channel:whereis(Name)], is_pid(Actor)]
    end);
fault(home_cut, Node, _Other) ->
    fault(cut, Node, get(home));
fault(home_pause, _Node, Other) ->
    fault(pause, get(home), Other);
fault(home_death, _Node, _Other) ->
    channel_support:stop_node(get(home)),
    channel_support:restart_node(get(home));
fault(forwarder, Node, _Other) ->
    erpc:call(Node, fun() ->
        [exit(Forwarder, kill) || {job, _} = Group <- pg:which_local_groups(purlin_groups),
                                  Forwarder <- pg:get_local_members(purlin_groups, Group)]
    end);
fault(cut, Node, Other) ->
    erpc:call(Node, erlang, disconnect_node, [Other]);
fault(client_cut, Node, _Other) ->
    channel_support:cut(Node),
    timer:sleep(rand:uniform(500)),
    channel_support:mend(Node);
fault(pause, Node, _Other) ->
    signal_node(Node, "STOP"),
    timer:sleep(rand:uniform(1000)),
    signal_node(Node, "CONT").

%% That is one large step in a node's memory, which must not fall late in a short run.
has_loaded_llvm(Node) ->
    #{compiled := Compiled, from_cache := Cached} = erpc:call(Node, erlang, system_info, [purlin_jit]),
    Compiled + Cached > 0.

resident_bytes(Node) ->
    {ok, Counts} = file:read_file(["/proc/", erpc:call(Node, os, getpid, []), "/statm"]),
    4096 * binary_to_integer(lists:nth(2, binary:split(Counts, <<" ">>, [global]))).

levels(Samples) ->
    Third = length(Samples) div 3,
    {Middle, Last} = lists:split(Third, lists:nthtail(Third, Samples)),
    {lists:max([0 | Middle]), lists:max([0 | Last])}.

%% With the faults over, every subscriber must reach every living publisher's last message.
settle(Members) ->
    Nodes = [Node || #member{node = Node} <- Members],
    [eventually(fun() -> maps:get(nodes, erpc:call(Node, purlin_channel, info, [load])) =:= 2 end) || Node <- Nodes],
    Published = maps:from_list([{Node, fault_load:finish(Publisher)}
                                || #member{node = Node, publisher = Publisher} <- Members]),
    Books = [begin
                 eventually(fun() -> maps:with(Nodes, maps:get(last, fault_load:books(Pid))) =:= Published end),
                 fault_load:books(Pid)
             end || #member{subscriber = Pid} <- Members],
    [?assertMatch(#{violations := []}, Book) || Book <- Books],
    %% Each jump in a publisher's numbers was announced with its exact size.
    [?assertEqual(Skipped, Dropped) || #{skipped := Skipped, dropped := Dropped} <- Books],
    Total = fun(Key) -> lists:sum([maps:get(Key, Book) || Book <- Books]) end,
    Lines = [settle_job(Member, 143) || Member <- Members] ++ [settle_job(M, lost) || {{killed, M}, _} <- get()],
    {Total(delivered), Total(dropped), Total(gaps), lists:sum(Lines)}.

%% Each follower has every stored message once and in order, each number is stored once, and the group has done them all.
settle_work(Members) ->
    Published = maps:from_list([{Node, fault_work:finish(Work)} || #member{node = Node, work = Work} <- Members]),
    {ok, #{next := Stored}} = purlin_channel:stored(orders),
    [begin
         eventually(fun() -> element(1, fault_work:followed(Work)) =:= Stored end),
         {Stored, Last, Violations} = fault_work:followed(Work),
         ?assertEqual({Published, []}, {maps:with(maps:keys(Published), Last), Violations})
     end || #member{work = Work} <- Members],
    eventually(fun() -> maps:get(done, fault_work:books(get(clerk))) =:= Stored end),
    #{repeats := Repeats, chores := Chores} = Books = fault_work:books(get(clerk)),
    ?assertMatch(#{violations := []}, Books),
    {Stored, Repeats, Chores}.

settle_job(#member{job = Job, sink = Sink}, Status) ->
    Status =:= lost orelse ?assertEqual(ok, purlin_job:flush(Job, 20000)),
    purlin_job:stop(Job),
    ?assertEqual([{0, Status}, {1, Status}], purlin_job:wait(Job)),
    #{violations := Violations, last := Last} = fault_load:books(Sink),
    ?assertEqual([], Violations),
    %% The node's own record of each rank's last line is the last that arrived.
    [?assertEqual(integer_to_binary(Number), lists:last(purlin_job:peek(Job, Rank, stdout)))
     || Status =/= lost, {Rank, Number} <- maps:to_list(Last)],
    lists:sum(maps:values(Last)).
