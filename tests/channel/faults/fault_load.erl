%% The fault test's load: a publisher of rising numbers, and a subscriber and a sink that check them.
-module(fault_load).

-export([publisher/1, progress/1, finish/1, subscriber/1, sink/0, books/1]).

publisher(Node) -> spawn(Node, fun() -> publish(1) end).

progress(Publisher) -> gen_server:call(Publisher, progress, 30000).

%% Publishes one last number, and returns it.
finish(Publisher) -> gen_server:call(Publisher, finish, 30000).

subscriber(Node) ->
    Subscriber = spawn(Node, fun() ->
        ok = purlin_channel:subscribe(load, #{max_pending => 500}),
        check(#{last => #{}, violations => [], delivered => 0, skipped => 0, dropped => 0, gaps => 0})
    end),
    _ = books(Subscriber),
    Subscriber.

sink() -> spawn(fun() -> check(#{last => #{}, violations => []}) end).

books(Checker) -> gen_server:call(Checker, books, 30000).

publish(Number) ->
    ok = purlin_channel:publish(load, {node(), Number, <<0:200/unit:8>>}),
    receive
        {'$gen_call', From, progress} -> gen_server:reply(From, Number), publish(Number + 1);
        {'$gen_call', From, finish} -> gen_server:reply(From, Number)
    after case Number rem 50 of 0 -> 5; _ -> 0 end ->
        publish(Number + 1)
    end.

check(Books) ->
    receive
        {'$gen_call', From, books} ->
            gen_server:reply(From, Books),
            check(Books);
        Message ->
            check(enter(Message, Books))
    end.

enter({purlin_channel, load, {Node, Number, _}}, #{last := Last} = Books) ->
    Skipped = Number - maps:get(Node, Last, Number - 1) - 1,
    Entered = add(skipped, Skipped, add(delivered, 1, Books#{last := Last#{Node => Number}})),
    Unannounced = maps:get(skipped, Entered) > maps:get(dropped, Entered),
    case Skipped < 0 orelse Unannounced of true -> violate({Node, Number, Skipped}, Entered); false -> Entered end;
enter({purlin_channel_dropped, load, Count}, Books) ->
    add(dropped, Count, Books);
enter({purlin_channel_gap, load, _Node}, Books) ->
    add(gaps, 1, Books);
enter({purlin_log, _Job, #{rank := Rank, stream := stdout}, Lines}, #{last := Last} = Books) ->
    First = maps:get(Rank, Last, 0) + 1,
    Numbers = [binary_to_integer(Line) || Line <- Lines],
    Entered = Books#{last := Last#{Rank => lists:last(Numbers)}},
    case Numbers =:= lists:seq(First, First + length(Lines) - 1) of
        true -> Entered;
        false -> violate({Rank, First, hd(Numbers)}, Entered)
    end;
enter({purlin_log_notice, _Job, <<"lost node ", _/binary>>}, Books) ->
    Books;
enter(Unexpected, Books) ->
    violate(Unexpected, Books).

add(Key, Count, Books) -> Books#{Key := maps:get(Key, Books) + Count}.

violate(What, #{violations := Violations} = Books) -> Books#{violations := lists:sublist(Violations ++ [What], 10)}.
