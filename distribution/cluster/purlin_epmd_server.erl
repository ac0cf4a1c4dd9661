%% Serves the epmd protocol for a host that has no epmd. One node keeps the table, on loopback. A node with
%% another address also listens there, and passes lookups on to that table.
-module(purlin_epmd_server).

-export([start_link/2, start_front/2]).

-define(MAX_CLIENTS, 8192).
-define(MAX_REQUEST_BYTES, 1024).
-define(PATIENCE_MS, 5000).
-define(RETRY_MS, 1000).

%% False if the port is taken. The listening socket belongs to the caller.
-spec start_link(inet:ip_address(), inet:port_number()) -> boolean().
start_link(IP, Port) ->
    case purlin_socket:listen(IP, Port) of
        {ok, Listener} ->
            Table = new_table(Port),
            spawn_link(fun() -> serve(Listener, fun(Socket, Request) -> keep_table(Table, Socket, Request) end) end),
            true;
        {error, _} ->
            false
    end.

-spec start_front(inet:ip_address(), inet:port_number()) -> ok.
start_front(IP, Port) ->
    First = purlin_socket:listen(IP, Port),
    spawn_link(fun() -> front(First, IP, Port) end),
    ok.

front({ok, Listener}, _IP, _Port) ->
    serve(Listener, fun pass_on/2);
front({error, _}, IP, Port) ->
    timer:sleep(?RETRY_MS),
    front(purlin_socket:listen(IP, Port), IP, Port).

serve(Listener, Handle) -> serve(Listener, Handle, counters:new(1, [])).

serve(Listener, Handle, Clients) ->
    case {purlin_socket:accept(Listener), counters:get(Clients, 1)} of
        {{ok, Socket}, Count} when Count < ?MAX_CLIENTS ->
            counters:add(Clients, 1, 1),
            spawn_link(fun() -> attend(Socket, Handle), counters:sub(Clients, 1, 1) end);
        {{ok, Socket}, _} -> purlin_socket:close(Socket);
        {{error, closed}, _} -> exit(shutdown);
        {{error, _OutOfDescriptors}, _} -> timer:sleep(100)
    end,
    serve(Listener, Handle, Clients).

attend(Socket, Handle) ->
    purlin_socket:own(Socket),
    Deadline = deadline(),
    case purlin_socket:recv(Socket, 2, Deadline) of
        {ok, <<Length:16>>} when Length =< ?MAX_REQUEST_BYTES ->
            case purlin_socket:recv(Socket, Length, Deadline) of
                {ok, Request} -> Handle(Socket, Request);
                {error, _} -> ok
            end;
        _ ->
            ok
    end.

keep_table(Table, Socket, Request) ->
    {Reply, Registered} = answer(Table, Request),
    _ = purlin_socket:send(Socket, Reply, deadline()),
    Registered =:= <<>> orelse begin purlin_socket:await_close(Socket), release(Table, Registered) end.

pass_on(Socket, <<Kind, _/binary>> = Request) when Kind =:= $z; Kind =:= $n ->
    case purlin_epmd:ask({127, 0, 0, 1}, Request, deadline()) of
        {ok, Reply} -> purlin_socket:send(Socket, Reply, deadline());
        {error, _} -> ok
    end;
pass_on(_Socket, _Request) ->
    ok.

deadline() -> purlin_socket:deadline(?PATIENCE_MS).

%%% Natives

-spec new_table(inet:port_number()) -> reference().
new_table(_OwnPort) -> erlang:nif_error(undef).

-spec answer(reference(), binary()) -> {Reply :: binary(), Registered :: binary()}.
answer(_Table, _Request) -> erlang:nif_error(undef).

-spec release(reference(), binary()) -> ok.
release(_Table, _Name) -> erlang:nif_error(undef).
