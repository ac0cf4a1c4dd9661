%% Runs the cookie handshake over a socket, and settles with net_kernel which of two crossing attempts lives.
%% The packets and the digests are the business of wire/handshake.cpp.
-module(purlin_handshake).

-export([dial/4, answer/3]).
-export_type([wire/0, facts/0]).

-type wire() :: #{socket := purlin_socket:socket(), transport := tcp | tls, kernel := pid(),
                  deadline := purlin_socket:deadline()}.
%% Keys without `own_` describe the peer.
-type facts() :: #{name := binary(), creation := non_neg_integer(), flags := non_neg_integer(),
                   visible := boolean(), own_name := binary(), own_creation := non_neg_integer(),
                   awaits_verdict := boolean()}.
-type session() :: reference().
-type step(Outcome) :: {Outcome | {error, atom()}, Packets :: [binary()]}.

-define(MAX_PACKET_BYTES, 2048).

-spec dial(wire(), node(), node(), normal | hidden) -> {ok, facts()} | {error, term()}.
dial(Wire, OwnNode, Node, Type) ->
    {OwnName, Published} =
        case node() of
            nonode@nohost -> {host_of(atom_to_binary(OwnNode, latin1)), false};
            _ -> {atom_to_binary(OwnNode, latin1), Type =:= normal andalso net_kernel:publish_on_node(Node)}
        end,
    {Session, Hello} = begin_dialling(OwnName, atom_to_binary(Node, latin1), cookie_for(Node), Published),
    try exchange(Wire, Session, {more, Hello}) of
        authenticated -> {ok, facts(Session)};
        outranked -> await_rival(Wire)
    catch
        throw:Reason -> {error, interpret(Reason, facts(Session))}
    end.

interpret(closed, #{awaits_verdict := true}) -> wrong_cookie;
interpret(other_node, #{name := Name}) -> {other_node, Name};
interpret(Reason, _Facts) -> Reason.

%% net_kernel kills this process once the peer's own attempt arrives.
await_rival(#{deadline := Deadline}) ->
    receive after max(0, Deadline - erlang:monotonic_time(millisecond)) -> {error, timeout} end.

%% The error comes with the name that the caller gave, if any.
-spec answer(wire(), node(), [node()]) -> {ok, facts()} | {error, term(), binary()}.
answer(Wire, OwnNode, Allowed) ->
    Session = begin_listening(atom_to_binary(OwnNode, latin1)),
    try
        introduced = exchange(Wire, Session, {more, []}),
        #{name := Name} = facts(Session),
        Allowed =:= [] orelse dist_util:is_allowed(binary_to_list(Name), Allowed) orelse
            throw(reject(Wire, Session, not_allowed, not_allowed)),
        case classify(Name) of
            OwnNode -> throw(reject(Wire, Session, not_allowed, same_name));
            {stranger, Admit} -> answer_stranger(Wire, Session, OwnNode, Admit);
            Node -> answer_known(Wire, Session, OwnNode, Node)
        end,
        ok = exchange(Wire, Session, confirm(Session)),
        {ok, facts(Session)}
    catch
        throw:Reason -> {error, Reason, maps:get(name, facts(Session))}
    end.

classify(Name) ->
    Cookie = cookie_for(node()),
    case binary:match(Name, <<"@">>) of
        nomatch ->
            Given = <<(purlin_members:lend_name())/binary, "@", Name/binary>>,
            {stranger, fun(Session) -> admit_as(Session, Given, purlin_cluster_settings:new_creation(), Cookie) end};
        _ ->
            try binary_to_existing_atom(Name, latin1)
            catch error:badarg ->
                {stranger, fun(Session) -> admit(Session, ok, Cookie, net_kernel:publish_on_node(stranger)) end}
            end
    end.

answer_known(#{kernel := Kernel} = Wire, Session, OwnNode, Node) ->
    Admit = fun(How) ->
                Step = admit(Session, How, cookie_for(Node), net_kernel:publish_on_node(Node)),
                authenticated = exchange(Wire, Session, Step)
            end,
    case claim(Wire, OwnNode, Node) of
        ok -> Admit(ok);
        ok_pending -> Admit(simultaneous);
        nok_pending -> throw(reject(Wire, Session, nok, superseded));
        already_pending -> throw(superseded);
        up_pending ->
            Admit(alive),
            Kernel ! {self(), {wait_pending, Node}},
            receive {Kernel, pending} -> ok end
    end.

%% A name that is not yet an atom can have no connection, so net_kernel need not hear of it, and the atom need
%% not be made, until the caller has shown that it holds the cookie.
answer_stranger(#{socket := Socket, deadline := Deadline} = Wire, Session, OwnNode, Admit) ->
    authenticated = exchange(Wire, Session, Admit(Session)),
    case claim(Wire, OwnNode, binary_to_atom(maps:get(name, facts(Session)), latin1)) of
        Granted when Granted =:= ok; Granted =:= ok_pending ->
            ok;
        nok_pending ->  % we have dialled it meanwhile, and it hangs up once our attempt arrives
            _ = purlin_socket:recv(Socket, 1, Deadline),
            throw(superseded);
        _ ->
            throw(superseded)
    end.

claim(#{kernel := Kernel}, OwnNode, Node) ->
    Kernel ! {self(), {accept_pending, OwnNode, Node, normal}},
    receive {Kernel, {accept_pending, Verdict}} -> Verdict end.

reject(Wire, Session, Status, Reason) ->
    ok = exchange(Wire, Session, refuse(Session, Status)),
    Reason.

%% Sends a step's packets, and feeds the session until it has something to say.
exchange(#{socket := Socket, deadline := Deadline} = Wire, Session, {Outcome, Packets}) ->
    Bits = length_bits(Wire),
    %% Reading tells better than writing why a peer has gone.
    _ = purlin_socket:send(Socket, [[<<(byte_size(Packet)):Bits>>, Packet] || Packet <- Packets], Deadline),
    case Outcome of
        more -> exchange(Wire, Session, receive_packet(Session, next_packet(Wire)));
        {error, Reason} -> throw(Reason);
        _ -> Outcome
    end.

next_packet(Wire) ->
    Bits = length_bits(Wire),
    case recv(Wire, Bits div 8) of
        <<Length:Bits>> when Length =< ?MAX_PACKET_BYTES -> recv(Wire, Length);
        <<RecordType, 3>> when RecordType =:= 21; RecordType =:= 22 -> throw(peer_uses_tls);
        _ -> throw(bad_handshake)
    end.

recv(#{socket := Socket, deadline := Deadline}, Count) ->
    case purlin_socket:recv(Socket, Count, Deadline) of
        {ok, Bytes} -> Bytes;
        {error, Reason} -> throw(Reason)
    end.

length_bits(#{transport := tcp}) -> 16;
length_bits(#{transport := tls}) -> 32.

cookie_for(Node) -> atom_to_binary(auth:get_cookie(Node), latin1).

host_of(Name) -> lists:last(binary:split(Name, <<"@">>)).

%%% Natives

%% A name without "@" is a host, and asks the peer for a name on it.
-spec begin_dialling(binary(), binary(), binary(), boolean()) -> {session(), [binary()]}.
begin_dialling(_OwnName, _PeerName, _Cookie, _Published) -> erlang:nif_error(undef).

-spec begin_listening(binary()) -> session().
begin_listening(_OwnName) -> erlang:nif_error(undef).

-spec receive_packet(session(), binary()) -> step(more | introduced | outranked | authenticated).
receive_packet(_Session, _Packet) -> erlang:nif_error(undef).

-spec admit(session(), ok | simultaneous | alive, binary(), boolean()) -> step(more).
admit(_Session, _How, _Cookie, _Published) -> erlang:nif_error(undef).

-spec admit_as(session(), binary(), pos_integer(), binary()) -> step(more).
admit_as(_Session, _Name, _Creation, _Cookie) -> erlang:nif_error(undef).

-spec refuse(session(), nok | not_allowed) -> step(ok).
refuse(_Session, _Status) -> erlang:nif_error(undef).

-spec confirm(session()) -> step(ok).
confirm(_Session) -> erlang:nif_error(undef).

-spec facts(session()) -> facts().
facts(_Session) -> erlang:nif_error(undef).
