%% Finds nodes through epmd, and keeps this one registered there, serving that protocol if nobody else does.
%% A resolver in the settings, or erl's -epmd_module, takes epmd's place.
-module(purlin_epmd).

-export([listen_port/2, register/3, unregister/1, locate/2, names/0, ask/3]).
-compile({no_auto_import, [unregister/1]}).

-define(LOOPBACK, {127, 0, 0, 1}).
-define(PATIENCE_MS, 5000).
-define(MAX_REPLY_BYTES, (1 bsl 21)).

%% The port that this node is to listen on, or 0 for any. An -epmd_module need not have an opinion.
-spec listen_port(atom(), string()) -> {ok, inet:port_number()}.
listen_port(Name, Host) ->
    Module = net_kernel:epmd_module(),
    _ = Module:module_info(module),  % loads it, even before the code server runs
    case erlang:function_exported(Module, listen_port_please, 2) of
        true -> Module:listen_port_please(Name, Host);
        false -> erl_epmd:listen_port_please(Name, Host)
    end.

%% Gives the process that holds the registration, which is linked to the caller.
-spec register(string(), inet:ip_address(), inet:port_number()) -> {ok, pid() | none} | {error, term()}.
register(Name, IP, Port) ->
    case {purlin_cluster_settings:get(epmd, default_use()), net_kernel:epmd_module()} of
        {never, _} ->
            {ok, none};
        {Use, erl_epmd} ->
            Parent = self(),
            Registrar = spawn_link(fun() -> enrol(Parent, #{name => Name, ip => IP, port => Port, use => Use}) end),
            receive
                {Registrar, ok} -> {ok, Registrar};
                {Registrar, Error} -> Error
            end;
        {_, Module} ->
            case Module:register_node(list_to_atom(Name), Port, inet_tcp) of
                {ok, _Creation} -> {ok, none};
                Error -> Error
            end
    end.

default_use() ->
    case {purlin_cluster_settings:has_flag(no_epmd, []), init:get_argument(erl_epmd_port),
          purlin_cluster_settings:has_flag(start_epmd, ["false"])} of
        {true, _, _} -> never;
        {_, {ok, _}, _} -> if_running;
        {_, _, true} -> required;
        _ -> serve
    end.

-spec unregister(pid() | none) -> ok.
unregister(none) ->
    ok;
unregister(Registrar) ->
    Monitor = monitor(process, Registrar),
    unlink(Registrar),
    exit(Registrar, shutdown),
    receive {'DOWN', Monitor, _, _, _} -> ok end.

enrol(Parent, #{use := Use} = Entry) ->
    case {attempt(Entry, 5), Use} of
        {{ok, Socket}, _} -> Parent ! {self(), ok}, open_front(Entry), hold(Socket, Entry);
        {{error, {epmd, _, _}}, if_running} -> Parent ! {self(), ok};
        {Error, _} -> Parent ! {self(), Error}
    end.

open_front(#{use := serve, ip := IP}) when IP =/= ?LOOPBACK -> purlin_epmd_server:start_front(IP, epmd_port());
open_front(_Entry) -> ok.

%% When the node that serves epmd exits, the others race for its port, and the losers register with the winner.
hold(Socket, Entry) ->
    purlin_socket:await_close(Socket),
    hold(insist(Entry, 10), Entry).

insist(Entry, Pause) ->
    case attempt(Entry, 1) of
        {ok, Socket} -> Socket;
        {error, _} -> timer:sleep(Pause), insist(Entry, min(2 * Pause, 2000))
    end.

attempt(#{name := Name, port := Port, use := Use} = Entry, Tries) ->
    Use =:= serve andalso purlin_epmd_server:start_link(?LOOPBACK, epmd_port()),
    Bytes = unicode:characters_to_binary(Name),
    Request = <<$x, Port:16, $M, 0, 6:16, 6:16, (byte_size(Bytes)):16, Bytes/binary, 0:16>>,
    Deadline = purlin_socket:deadline(?PATIENCE_MS),
    Verdict = fun(Socket) ->
                  case purlin_socket:recv(Socket, 2, Deadline) of
                      {ok, <<_, 0>>} -> {ok, Socket};
                      {ok, _} -> purlin_socket:close(Socket), {ok, taken};
                      Failed -> purlin_socket:close(Socket), Failed
                  end
              end,
    case request(?LOOPBACK, Request, Deadline, Verdict) of
        {ok, taken} -> {error, duplicate_name};
        {error, _} when Use =:= serve, Tries > 1 -> timer:sleep(20), attempt(Entry, Tries - 1);
        Result -> Result
    end.

-spec locate(node(), purlin_socket:deadline()) -> {ok, {inet:ip_address(), inet:port_number()}} | {error, term()}.
locate(Node, Deadline) ->
    {node, Name, Host} = dist_util:split_node(Node),
    Resolver = purlin_cluster_settings:get(resolver, fun(_) -> unknown end),
    case Resolver(Node) of
        {ok, GivenHost, Port} -> with_address(GivenHost, fun(IP) -> {ok, {IP, Port}} end);
        unknown -> locate(net_kernel:epmd_module(), Name, Host, Deadline)
    end.

locate(erl_epmd, Name, Host, Deadline) ->
    with_address(Host, fun(IP) ->
        case erl_epmd:listen_port_please(Name, Host) of
            {ok, 0} -> look_up(IP, Name, Deadline);
            {ok, Port} -> {ok, {IP, Port}}
        end
    end);
locate(Module, Name, Host, _Deadline) ->
    PortOf = fun(IP) ->
                 case Module:port_please(Name, IP) of
                     {port, Port, _Version} -> {ok, {IP, Port}};
                     _ -> {error, {not_registered, IP}}
                 end
             end,
    case erlang:function_exported(Module, address_please, 3) andalso Module:address_please(Name, Host, inet) of
        false -> with_address(Host, PortOf);
        {ok, IP} -> PortOf(IP);
        {ok, IP, Port, _Version} -> {ok, {IP, Port}};
        {error, _} -> {error, nxdomain}
    end.

with_address(Host, Then) ->
    case purlin_socket:resolve(Host) of
        {ok, IP} -> Then(IP);
        Error -> Error
    end.

look_up(IP, Name, Deadline) ->
    case ask(IP, <<$z, (unicode:characters_to_binary(Name))/binary>>, Deadline) of
        {ok, <<$w, 0, Port:16, _/binary>>} -> {ok, {IP, Port}};
        {ok, _} -> {error, {not_registered, IP}};
        Error -> Error
    end.

%% The names that are registered on this host.
-spec names() -> [binary()].
names() ->
    case ask(?LOOPBACK, <<$n>>, purlin_socket:deadline(?PATIENCE_MS)) of
        {ok, <<_Port:32, Lines/binary>>} ->
            [Name || Line <- binary:split(Lines, <<"\n">>, [global]),
                     [<<"name">>, Name | _] <- [binary:split(Line, <<" ">>, [global])]];
        _ ->
            []
    end.

%% For the requests that epmd answers by closing.
-spec ask(inet:ip_address(), binary(), purlin_socket:deadline()) -> {ok, binary()} | {error, term()}.
ask(IP, Request, Deadline) ->
    request(IP, Request, Deadline, fun(Socket) ->
        try purlin_socket:recv_to_end(Socket, ?MAX_REPLY_BYTES, Deadline)
        after purlin_socket:close(Socket)
        end
    end).

request(IP, Request, Deadline, Read) ->
    Port = epmd_port(),
    Result = case purlin_socket:connect(IP, Port, Deadline) of
                 {ok, Socket} ->
                     _ = purlin_socket:send(Socket, [<<(byte_size(Request)):16>>, Request], Deadline),
                     Read(Socket);
                 Failed ->
                     Failed
             end,
    case Result of
        {ok, _} -> Result;
        {error, Reason} -> {error, {epmd, {IP, Port}, Reason}}
    end.

epmd_port() ->
    Text = case init:get_argument(epmd_port) of
               {ok, [[Given | _] | _]} -> Given;
               _ -> os:getenv("ERL_EPMD_PORT", "")
           end,
    case string:to_integer(Text) of
        {Port, ""} when Port > 0, Port < 65536 -> Port;
        _ -> 4369
    end.
