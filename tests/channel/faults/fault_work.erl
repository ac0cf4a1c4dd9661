%% The fault test's load on a durable channel, `orders`, and on a group of a plain one, `chores`. Each node publishes
%% rising numbers on both, follows the first, and has a member of a group on each. Members tell one clerk what they do.
-module(fault_work).

-export([clerk/0, start/2, kill_members/1, finish/1, followed/1, books/1]).

-record(work, {publisher :: pid(), follower :: pid(), members :: [pid()]}).

clerk() -> spawn_link(fun() -> keep(#{done => 0, ahead => #{}, repeats => 0, chores => #{}, violations => []}) end).

start(Node, Clerk) ->
    ok = erpc:call(Node, purlin_channel, open, [chores, #{restart => {one_for_one, 1 bsl 30}}]),
    insist(fun() -> erpc:call(Node, purlin_channel, open, [orders, #{durable => true, restart => {one_for_one, 1 bsl 30}}]) end),
    Follower = spawn(Node, fun() ->
        insist(fun() -> purlin_channel:subscribe(orders, #{from => 0, max_pending => 50}) end),
        follow(0, #{}, [])
    end),
    #work{publisher = spawn(Node, fun() -> publish(1) end), follower = Follower,
          members = [spawn(Node, fun() -> employ(Channel, Clerk) end) || Channel <- [orders, chores]]}.

%% Each is replaced by a new one.
kill_members(#work{members = Members}) -> [Employer ! kill || Employer <- Members].

%% Gives the last number that was published.
finish(#work{publisher = Publisher}) -> gen_server:call(Publisher, finish, 60000).

%% Gives the next offset, each publisher's last number, and the violations.
followed(#work{follower = Follower}) -> gen_server:call(Follower, followed, 30000).

books(Clerk) -> gen_server:call(Clerk, books, 30000).

insist(Attempt) ->
    case Attempt() of
        {error, _} -> timer:sleep(20), insist(Attempt);
        Outcome -> Outcome
    end.

publish(Number) ->
    Key = term_to_binary({node(), Number}),
    {ok, _} = insist(fun() -> purlin_channel:append(orders, {node(), Number}, #{key => Key}) end),
    ok = purlin_channel:publish(chores, {node(), Number}),
    receive {'$gen_call', From, finish} -> gen_server:reply(From, Number) after 5 -> publish(Number + 1) end.

follow(Next, Last, Violations) ->
    receive
        {'$gen_call', From, followed} ->
            gen_server:reply(From, {Next, Last, Violations}),
            follow(Next, Last, Violations);
        {purlin_channel_record, orders, Offset, {Node, Number}} = Record ->
            IsInTurn = {Offset, Number} =:= {Next, maps:get(Node, Last, 0) + 1},
            follow(Offset + 1, Last#{Node => Number}, lists:sublist(Violations ++ [Record || not IsInTurn], 10));
        Unexpected ->
            follow(Next, Last, lists:sublist(Violations ++ [Unexpected], 10))
    end.

employ(Channel, Clerk) ->
    Member = spawn(fun() ->
        insist(fun() -> purlin_channel:subscribe(Channel, #{group => <<"workers">>}) end),
        work(Clerk)
    end),
    receive kill -> exit(Member, kill), employ(Channel, Clerk) end.

work(Clerk) ->
    receive
        {purlin_channel_record, orders, First, _} ->
            Offsets = [First | more_offsets()],
            insist(fun() -> try gen_server:call(Clerk, {done, Offsets}) catch exit:Why -> {error, Why} end end),
            %% What a home that is away does not hear of, it gives out again.
            _ = purlin_channel:ack(orders, Offsets);
        {purlin_channel, chores, Chore} ->
            Clerk ! {chore, Chore};
        _Report ->
            ok
    end,
    work(Clerk).

more_offsets() -> receive {purlin_channel_record, orders, Offset, _} -> [Offset | more_offsets()] after 0 -> [] end.

%% Every offset before `done` has been done, and so have those that are `ahead`.
keep(#{chores := Chores, violations := Violations} = Books) ->
    receive
        {'$gen_call', From, books} ->
            gen_server:reply(From, Books#{chores := map_size(Chores)}),
            keep(Books);
        {'$gen_call', From, {done, Offsets}} ->
            gen_server:reply(From, ok),
            keep(lists:foldl(fun enter/2, Books, Offsets));
        {chore, Chore} ->
            Twice = [Chore || is_map_key(Chore, Chores)],
            keep(Books#{chores := Chores#{Chore => true}, violations := lists:sublist(Violations ++ Twice, 10)})
    end.

enter(Offset, #{done := Done, ahead := Ahead, repeats := Repeats} = Books) when Offset < Done; is_map_key(Offset, Ahead) ->
    Books#{repeats := Repeats + 1};
enter(Offset, #{ahead := Ahead} = Books) ->
    advance(Books#{ahead := Ahead#{Offset => true}}).

advance(#{done := Done, ahead := Ahead} = Books) when is_map_key(Done, Ahead) ->
    advance(Books#{done := Done + 1, ahead := maps:remove(Done, Ahead)});
advance(Books) ->
    Books.
