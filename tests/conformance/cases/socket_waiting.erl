%% The `socket` module: select messages, cancelling, several waiters, owners, and the registry.
-module(socket_waiting).
-export([main/0]).
-import(socket_pairs, [bound/2, listener/1, stream/1, name/1]).

main() ->
    check:run(
      [{select, fun select/1, [recv, recvfrom, recvmsg]},
       {accept, fun accept/0},
       {connect, fun connect/0},
       {send, fun send/0},
       {cancel, fun cancel/0},
       {asks_twice, fun asks_twice/0},
       {abort, fun abort/0},
       {readers_take_turns, fun readers_take_turns/1, [stays, dies, cancels]},
       {acceptors_take_turns, fun acceptors_take_turns/0},
       {writers_do_not_mix, fun writers_do_not_mix/0},
       {owner_ends, fun owner_ends/0},
       {new_owner, fun new_owner/0},
       {registry, fun registry/0},
       {totals, fun totals/0}]).

waiting(Socket) -> maps:with([num_readers, num_writers, num_acceptors, rstates, wstates], socket:info(Socket)).

selected(Socket, {select_info, _, Handle}) ->
    receive {'$socket', Socket, select, Handle} -> selected after 5000 -> not_selected end.

%% A process that runs each fun that it is given.
agent() -> spawn(fun Loop() -> receive {run, From, Fun} -> From ! {self(), Fun()}, Loop() end end).

in(Agent, Fun) ->
    Agent ! {run, self(), Fun},
    receive {Agent, Result} -> Result end.

select(Function) ->
    {Client, Server} = stream(local),
    {select, Info} = socket:Function(Server, [], nowait),
    Before = waiting(Server),
    ok = socket:send(Client, "abc"),
    {Info, Before, selected(Server, Info), waiting(Server),
     socket_pairs:anonymous(socket:Function(Server, [], nowait)), waiting(Server)}.

accept() ->
    Listener = listener(inet),
    Handle = make_ref(),
    {select, Info = {select_info, _, Handle}} = socket:accept(Listener, Handle),
    Before = waiting(Listener),
    ok = socket:connect(bound(inet, stream), name(Listener)),
    {Info, Before, selected(Listener, Info), socket:accept(Listener, Handle), socket:accept(Listener, 0),
     waiting(Listener), maps:get(counters, socket:info(Listener))}.

connect() ->
    Listener = listener(inet),
    Client = bound(inet, stream),
    Again = fun() -> check:attempt(fun() -> socket:connect(Client, name(Listener), nowait) end) end,
    {select, Info} = Again(),
    {Info, waiting(Client), selected(Client, Info),
     in(agent(), Again), socket:connect(Client), Again(), waiting(Client)}.

send() ->
    {Client, Server} = stream(local),
    Size = 1000000,
    {select, {Info, Rest}} = socket:send(Client, binary:copy(<<0>>, Size), nowait),
    Before = waiting(Client),
    {ok, _} = socket:recv(Server, Size - byte_size(Rest)),
    {Info, Before, selected(Client, Info), socket:send(Client, "end", Info, nowait), socket:recv(Server),
     waiting(Client)}.

cancel() ->
    {Client, Server} = stream(local),
    {select, First} = socket:recv(Server, 0, nowait),
    Early = [in(agent(), fun() -> socket:cancel(Server, First) end), socket:cancel(Server, First),
             socket:cancel(Server, First),
             check:attempt(fun() -> socket:cancel(Server, setelement(2, First, nonsense)) end)],
    {select, Second} = socket:recv(Server, 0, nowait),
    ok = socket:send(Client, "x"),
    selected = selected(Server, Second),
    %% OTP 26 alone calls a late cancel an error.
    Late = lists:member(socket:cancel(Server, Second), [ok, {error, select_sent}]),
    {Early, Late, waiting(Server), socket:close(Server), socket:cancel(Server, Second),
     check:drain()}.

asks_twice() ->
    {Client, Server} = stream(local),
    Ask = fun() -> check:attempt(fun() -> socket:recv(Server, 0, nowait) end) end,
    {select, _} = Ask(),
    {select, Latest} = Ask(),
    Other = agent(),
    Queued = [in(Other, Ask), in(Other, Ask), socket:recv(Server, 0, 0), in(agent(), fun() -> socket:recv(Server, 0, 0) end)],
    {Latest, Queued, socket:send(Client, "x")}.

abort() ->
    {_, Server} = stream(local),
    Listener = listener(inet),
    Agents = [agent(), agent()],
    [{select, _} = in(A, fun() -> socket:recv(Server, 0, nowait) end) || A <- Agents],
    [{select, _} = in(A, fun() -> socket:accept(Listener, nowait) end) || A <- Agents],
    {select, _} = socket:recv(Server, 0, nowait),
    [ok = socket:close(Socket) || Socket <- [Server, Listener]],
    {[in(A, fun check:drain/0) || A <- Agents], check:drain(), waiting(Server)}.

readers_take_turns(Fate) ->
    {Client, Server} = stream(local),
    Read = fun() -> socket:recv(Server, 1, nowait) end,
    Readers = [First | _] = [agent(), agent(), agent()],
    Infos = [FirstInfo | _] = [element(2, in(Reader, Read)) || Reader <- Readers],
    Before = waiting(Server),
    case Fate of
        stays -> ok;
        dies -> exit(First, kill);
        cancels -> ok = in(First, fun() -> socket:cancel(Server, FirstInfo) end)
    end,
    ok = socket:send(Client, "abc"),
    {Before, [in(Reader, fun() -> {selected(Server, Info), Read()} end)
              || {Reader, Info} <- lists:zip(Readers, Infos), Fate =:= stays orelse Reader =/= First]}.

acceptors_take_turns() ->
    Listener = listener(inet),
    Acceptors = [spawn_monitor(fun() -> exit(element(1, socket:accept(Listener))) end) || _ <- lists:seq(1, 4)],
    [ok = socket:connect(bound(inet, stream), name(Listener)) || _ <- Acceptors],
    [check:await(Acceptor) || Acceptor <- Acceptors].

writers_do_not_mix() ->
    {Client, Server} = stream(local),
    Size = 500000,
    [spawn(fun() -> socket:send(Client, binary:copy(<<N>>, Size)) end) || N <- [1, 2, 3]],
    Blocks = [element(2, socket:recv(Server, Size)) || _ <- [1, 2, 3]],
    lists:sort(Blocks) =:= [binary:copy(<<N>>, Size) || N <- [1, 2, 3]].

owner_ends() ->
    Owner = agent(),
    {Client, Server} = in(Owner, fun() -> stream(local) end),
    Monitor = socket:monitor(Server),
    Self = self(),
    ok = in(Owner, fun() -> socket:setopt(Client, {otp, controlling_process}, Self) end),
    {select, _} = socket:recv(Server, 0, nowait),
    exit(Owner, kill),
    {receive {'DOWN', Monitor, _, _, _} = Down -> Down end, check:next(), socket:recv(Client), socket:close(Client)}.

new_owner() ->
    {Socket, _} = stream(local),
    Heir = agent(),
    Give = fun(Pid) -> socket:setopt(Socket, {otp, controlling_process}, Pid) end,
    Results = [Give(self()), Give(Heir), Give(self()), socket:setopt(Socket, {otp, meta}, x),
               socket:getopt(Socket, {otp, controlling_process}) =:= {ok, Heir}],
    socket:monitor(Socket),
    exit(Heir, kill),
    {Results, check:next()}.

registry() ->
    {ok, Listed} = socket:open(inet, dgram),
    {ok, Hidden} = socket:open(inet, dgram, #{use_registry => false}),
    Before = socket:which_sockets(self()),
    Monitor = socket:monitor(Listed),
    Results = [socket:number_of() > 0, socket:monitored_by(Listed) =:= [self()], socket:cancel_monitor(Monitor),
               socket:getopt(Hidden, {otp, use_registry}), socket:setopt(Hidden, {otp, use_registry}, true)],
    ok = socket:close(Listed),
    {Before =:= [Listed], Results, socket:which_sockets(self()) =:= [Hidden]}.

%% Only this check has Unix sockets of this type.
totals() ->
    Count = fun() -> maps:get(num_tseqpkgs, maps:get(counters, socket:info())) end,
    {ok, Socket} = socket:open(local, seqpacket),
    {Count(), socket:close(Socket), Count(), lists:sort(maps:keys(maps:get(counters, socket:info()))),
     maps:without([counters, io_backend], socket:info())}.
