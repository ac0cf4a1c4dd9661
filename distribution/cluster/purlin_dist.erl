%% The carrier beneath net_kernel, in the place of OTP's inet_tcp_dist: it listens, accepts and dials.
-module(purlin_dist).

-export([listen/2, address/0, accept/1, accept_connection/5, select/1, setup/5, close/1, setopts/2]).

-include_lib("kernel/include/net_address.hrl").

-record(listener, {socket :: purlin_socket:socket(), registrar :: pid() | none}).

%% A caller that is still in its handshake after this many later ones have come is cut off.
-define(MAX_UNAUTHENTICATED, 512).

%%% Listening

-spec listen(atom(), string()) -> {ok, {#listener{}, #net_address{}, pos_integer()}} | {error, term()}.
listen(Name, Host) ->
    try
        Socket = listen_within(own_address(Host), port_range(Name, Host)),
        {ok, {IP, Port}} = purlin_socket:address(Socket, local),
        Registrar = need(purlin_epmd:register(atom_to_list(Name), IP, Port)),
        ok = purlin_members:start_link(Port),
        Creation = purlin_cluster_settings:get(creation, purlin_cluster_settings:new_creation()),
        {ok, {#listener{socket = Socket, registrar = Registrar}, net_address({IP, Port}, Host), Creation}}
    catch
        throw:Reason ->
            case purlin_cluster_settings:get(starter, none) of
                none -> {error, Reason};
                Starter -> Starter ! {?MODULE, cannot_listen, Reason}, {error, Reason}
            end
    end.

own_address(Host) ->
    case application:get_env(kernel, inet_dist_use_interface) of
        {ok, IP} -> IP;
        undefined -> need(purlin_socket:resolve(Host))
    end.

port_range(Name, Host) ->
    case {purlin_cluster_settings:get(port, 0), purlin_epmd:listen_port(Name, Host)} of
        {0, {ok, 0}} ->
            First = application:get_env(kernel, inet_dist_listen_min, 0),
            {First, application:get_env(kernel, inet_dist_listen_max, First)};
        {0, {ok, Port}} -> {Port, Port};
        {Port, _} -> {Port, Port}
    end.

listen_within(IP, {Port, Last}) ->
    case purlin_socket:listen(IP, Port) of
        {ok, Socket} -> Socket;
        {error, eaddrinuse} when Port < Last -> listen_within(IP, {Port + 1, Last});
        {error, Reason} -> throw({listen, {IP, Port}, Reason})
    end.

%% For a node that only dials.
-spec address() -> #net_address{}.
address() ->
    ok = purlin_members:start_link(undefined),
    net_address(undefined, undefined).

net_address(Address, Host) -> #net_address{address = Address, host = Host, protocol = tcp, family = inet}.

-spec close(#listener{}) -> ok.
close(#listener{socket = Socket, registrar = Registrar}) ->
    purlin_epmd:unregister(Registrar),
    purlin_socket:close(Socket).

-spec setopts(#listener{}, list()) -> {error, enotsup}.
setopts(_Listener, _Options) -> {error, enotsup}.

-spec accept(#listener{}) -> pid().
accept(#listener{socket = Socket}) ->
    Kernel = self(),
    spawn_opt(fun() -> accept_callers(Kernel, Socket, {0, queue:new()}) end, [link, {priority, max}]).

accept_callers(Kernel, Listener, Recent) ->
    case purlin_socket:accept(Listener) of
        {ok, Socket} ->
            Kernel ! {accept, self(), Socket, inet, tcp},
            receive {Kernel, controller, _} -> ok end,
            accept_callers(Kernel, Listener, remember(Socket, Recent));
        {error, closed} ->
            exit(closed);
        {error, _OutOfDescriptors} ->
            timer:sleep(100),
            accept_callers(Kernel, Listener, Recent)
    end.

%% Closing a socket that a connection has taken over does nothing.
remember(Socket, {?MAX_UNAUTHENTICATED, Sockets}) ->
    purlin_socket:close(queue:get(Sockets)),
    {?MAX_UNAUTHENTICATED, queue:in(Socket, queue:drop(Sockets))};
remember(Socket, {Count, Sockets}) ->
    {Count + 1, queue:in(Socket, Sockets)}.

-spec accept_connection(pid(), purlin_socket:socket(), node(), [node()], pos_integer()) -> pid().
accept_connection(_Acceptor, Socket, OwnNode, Allowed, SetupTime) ->
    start_watcher(fun answer/4, SetupTime, [Socket, OwnNode, Allowed]).

-spec answer(map(), purlin_socket:socket(), node(), [node()]) -> no_return().
answer(Attempt, Socket, OwnNode, Allowed) ->
    purlin_socket:own(Socket),
    Caller = case purlin_socket:address(Socket, peer) of
                 {ok, Address} -> Address;
                 {error, _} -> exit(shutdown)
             end,
    Outcome = try secure(Attempt#{socket => Socket}, "") of
                  Wire -> {Wire, purlin_handshake:answer(Wire, OwnNode, Allowed)}
              catch
                  throw:Failure -> {none, {error, Failure, <<>>}}
              end,
    case Outcome of
        {Secured, {ok, Facts}} -> purlin_endpoint:run(Secured, Facts);
        {_, {error, Reason, _}} when Reason =:= closed; Reason =:= superseded; Reason =:= withdrawn -> ok;
        {_, {error, Reason, Name}} -> logger:error("~ts", [purlin_cluster_errors:refused(Name, Caller, Reason)])
    end,
    exit(shutdown).

%%% Dialling

-spec select(node()) -> boolean().
select(Node) -> dist_util:is_node_name(atom_to_list(Node)).

-spec setup(node(), normal | hidden, node(), longnames | shortnames, pos_integer()) -> pid().
setup(Node, Type, OwnNode, Domain, SetupTime) ->
    start_watcher(fun dial/3, SetupTime, [{OwnNode, Node, Type}, Domain]).

-spec dial(map(), {node(), node(), normal | hidden}, longnames | shortnames) -> no_return().
dial(Attempt, {_, Node, _} = Parties, Domain) ->
    {node, _, Host} = dist_util:split_node(Node),
    try
        check_domain(Host, Domain),
        reach(Attempt, Parties, Host, purlin_members:route(Node))
    of
        {Wire, Facts} -> purlin_endpoint:run(Wire, Facts)
    catch
        throw:Reason ->
            purlin_members:note_failure(Node, Reason),
            exit(shutdown)
    end.

check_domain(Host, Domain) ->
    case {Domain, lists:member($., Host), lists:member($:, Host)} of
        {longnames, false, false} -> throw(short_name);
        {shortnames, true, _} -> throw(long_name);
        _ -> ok
    end.

reach(Attempt, Parties, Host, {given, Port}) ->
    shake_hands(Attempt, Parties, Host, {need(purlin_socket:resolve(Host)), Port});
reach(Attempt, Parties, Host, {learnt, Port}) ->
    try
        reach(Attempt, Parties, Host, {given, Port})
    catch
        throw:{Stage, _, Cause} = Stale when Stage =:= connect; element(1, Cause) =:= other_node ->
            %% It may have come back on another port.
            try reach(Attempt, Parties, Host, unknown) catch throw:_ -> throw(Stale) end
    end;
reach(#{deadline := Deadline} = Attempt, {_, Node, _} = Parties, Host, unknown) ->
    shake_hands(Attempt, Parties, Host, need(purlin_epmd:locate(Node, Deadline))).

shake_hands(#{deadline := Deadline} = Attempt, {OwnNode, Node, Type}, Host, {IP, Port} = Address) ->
    Socket = case purlin_socket:connect(IP, Port, Deadline) of
                 {ok, Connected} -> Connected;
                 {error, Refusal} -> throw({connect, Address, Refusal})
             end,
    try
        Wire = secure(Attempt#{socket => Socket}, Host),
        {Wire, need(purlin_handshake:dial(Wire, OwnNode, Node, Type))}
    catch
        throw:Reason -> purlin_socket:close(Socket), throw({handshake, Address, Reason})
    end.

%%% Both

start_watcher(Fun, SetupTime, Arguments) ->
    Attempt = #{kernel => self(), deadline => purlin_socket:deadline(SetupTime)},
    spawn_opt(erlang, apply, [Fun, [Attempt | Arguments]], dist_util:net_ticker_spawn_options()).

secure(#{socket := Socket, deadline := Deadline} = Wire, Host) ->
    case purlin_cluster_settings:get(tls, none) of
        none -> Wire#{transport => tcp};
        Tls ->
            case purlin_socket:secure(Socket, Tls, Host, Deadline) of
                {ok, _} -> Wire#{transport => tls};
                {error, closed} when Host =/= "" -> throw(peer_lacks_tls);
                {error, Reason} -> throw(Reason)
            end
    end.

need({ok, Value}) -> Value;
need({error, Reason}) -> throw(Reason).
