%% Says in words why a node could not start, be reached or be admitted. Every text is UTF-8.
-module(purlin_cluster_errors).

-export([cannot_start/2, unreachable/2, refused/3, lost/2, is_misconfiguration/1, address/1]).

-type address() :: {inet:ip_address(), inet:port_number()}.

-spec cannot_start(string(), term()) -> binary().
cannot_start(Name, Reason) -> text(["cannot start as ", Name, ": ", cause(Reason)]).

-spec unreachable(node(), term()) -> binary().
unreachable(Node, Reason) -> text(["cannot connect to ", atom_to_list(Node), ": ", cause(Reason)]).

%% Name is what the caller said, or empty.
-spec refused(binary(), address(), term()) -> binary().
refused(<<>>, Address, Reason) -> text(["refused a connection from ", address(Address), ": ", cause(Reason)]);
refused(Name, Address, Reason) ->
    text(["refused a connection from ", binary_to_list(Name), " at ", address(Address), ": ", cause(Reason)]).

-spec lost(#{node := node(), address := binary(), transport := atom()}, term()) -> binary().
lost(#{node := Node, address := Address, transport := Transport}, Reason) ->
    text(["lost ", atom_to_list(Node), " at ", Address, " (", atom_to_list(Transport), "): ", cause(Reason)]).

%% Whether trying again cannot help, unlike with a node that is merely absent.
-spec is_misconfiguration(term()) -> boolean().
is_misconfiguration({handshake, _, Reason}) -> Reason =/= closed andalso Reason =/= timeout;
is_misconfiguration(Reason) -> Reason =:= short_name orelse Reason =:= long_name.

-spec address(address()) -> binary().
address({{_, _, _, _} = IP, Port}) -> text([inet:ntoa(IP), $:, integer_to_list(Port)]);
address({IP, Port}) -> text([$[, inet:ntoa(IP), "]:", integer_to_list(Port)]).

cause(duplicate_name) -> "that name is in use by another node on this host";
cause(nxdomain) -> "its host name does not resolve to an address";
cause(short_name) -> "it has a short name and this node a long one; either all hosts have a dot or none has";
cause(long_name) -> "it has a long name and this node a short one; either all hosts have a dot or none has";
cause(not_distributed) -> "this node has no name";
cause({listen, Address, eaddrinuse}) -> ["the port at ", address(Address), " is in use"];
cause({listen, {IP, _}, eaddrnotavail}) -> [inet:ntoa(IP), " is not an address of this host"];
cause({listen, Address, Reason}) -> ["cannot listen on ", address(Address), ": ", cause(Reason)];
cause({epmd, Address, econnrefused}) ->
    ["no epmd answers at ", address(Address), "; a node started with --port is written NAME@HOST:PORT"];
cause({epmd, Address, Reason}) -> ["epmd at ", address(Address), ": ", cause(Reason)];
cause({not_registered, IP}) -> ["epmd on ", inet:ntoa(IP), " knows no node of that name"];
cause({connect, Address, econnrefused}) -> ["the port at ", address(Address), " is closed"];
cause({connect, Address, Reason}) -> [address(Address), ": ", cause(Reason)];
cause({handshake, Address, Reason}) -> [cause(Reason), " (at ", address(Address), ")"];
cause(wrong_cookie) -> "the two nodes have different cookies";
cause({other_node, Name}) -> ["the node there is named ", binary_to_list(Name)];
cause(not_allowed) -> "the caller's name is not allowed, or is the listener's own";
cause(same_name) -> "it has this node's own name";
cause(old_protocol) -> "it speaks a protocol older than that of OTP 23";
cause(peer_uses_tls) -> "it uses TLS and this node does not";
cause(peer_lacks_tls) -> "it hung up on TLS, so it may not use TLS";
cause({tls, <<"wrong version number">>}) -> "this node uses TLS and it does not";
cause({tls, Text}) -> ["TLS failed: ", Text];
cause(Reason) when Reason =:= bad_handshake; Reason =:= truncated_packet; Reason =:= bad_name ->
    "it does not speak Erlang's distribution protocol";
cause(closed) -> "it hung up during the handshake; if it uses TLS, this node must too";
cause(timeout) -> "it did not answer in time";
cause(net_tick_timeout) -> "it has stopped answering";
cause(send_queue_overflow) -> "it has stopped reading";
cause({protocol_error, What}) -> ["it broke the protocol: ", string:replace(atom_to_list(What), "_", " ", all)];
cause(Reason) ->
    case is_atom(Reason) andalso erl_posix_msg:message(Reason) of
        Unknown when Unknown =:= false; Unknown =:= "unknown POSIX error" -> io_lib:format("~0tP", [Reason, 20]);
        Message -> Message
    end.

text(Parts) -> unicode:characters_to_binary(Parts).
