%% gen_tcp, gen_udp and ssl over the `socket` module, which a node loads on first use.
-module(socket_backend).
-export([main/0]).

-define(LOOPBACK, {127, 0, 0, 1}).
-define(OPTIONS, [{inet_backend, socket}, binary, {active, false}, {ip, ?LOOPBACK}]).

main() ->
    check:run(
      [{preloaded, fun preloaded/1, [prim_net, socket_registry]},
       {first_use_by_many, fun first_use_by_many/0},
       {passive, fun passive/0},
       {active, fun active/1, [true, once, 2]},
       {large, fun large/0},
       {options, fun options/0},
       {new_owner, fun new_owner/0},
       {udp, fun udp/0},
       {by_default, fun by_default/0},
       {tls, fun tls/0}]).

preloaded(Module) ->
    {lists:member(Module, erlang:pre_loaded()), erlang:function_exported(Module, module_info, 0),
     code:ensure_loaded(Module), code:which(Module)}.

first_use_by_many() ->
    Open = fun() -> exit({element(1, socket:open(inet, stream, tcp)), is_integer(socket:number_of())}) end,
    lists:usort([check:await(Opener) || Opener <- [spawn_monitor(Open) || _ <- lists:seq(1, 20)]]).

pair(Options) ->
    {ok, Listener} = gen_tcp:listen(0, ?OPTIONS ++ Options),
    {ok, Port} = inet:port(Listener),
    {ok, Client} = gen_tcp:connect(?LOOPBACK, Port, ?OPTIONS ++ Options),
    {ok, Server} = gen_tcp:accept(Listener),
    ok = gen_tcp:close(Listener),
    {Client, Server}.

passive() ->
    {Client, Server} = pair([]),
    ok = gen_tcp:send(Client, ["ab", <<"cde">>]),
    [gen_tcp:recv(Server, 2), gen_tcp:recv(Server, 4, 20), gen_tcp:recv(Server, 0),
     inet:getstat(Client, [send_oct, send_cnt]), inet:peername(Client) =:= inet:sockname(Server),
     gen_tcp:close(Client), gen_tcp:recv(Server, 0)].

active(Mode) ->
    {Client, Server} = pair([{packet, 2}]),
    [ok = gen_tcp:send(Client, Packet) || Packet <- ["a", "bc"]],
    ok = inet:setopts(Server, [{active, Mode}]),
    ok = gen_tcp:close(Client),
    [check:next() || _ <- lists:seq(1, case Mode of once -> 1; _ -> 3 end)].

large() ->
    {Client, Server} = pair([{packet, 4}]),
    Data = binary:copy(<<"0123456789">>, 500000),
    spawn_link(fun() -> ok = gen_tcp:send(Client, Data) end),
    gen_tcp:recv(Server, 0) =:= {ok, Data}.

options() ->
    {_, Server} = pair([{nodelay, true}, {recvttl, true}]),
    ok = inet:setopts(Server, [{linger, {true, 1}}, {keepalive, true}, {recbuf, 20000}, {tos, 16}]),
    {inet:getopts(Server, [nodelay, linger, keepalive, recbuf, tos, pktoptions]), gen_tcp:close(Server)}.

new_owner() ->
    {Client, Server} = pair([]),
    Heir = spawn(fun() -> receive stop -> ok end end),
    ok = gen_tcp:controlling_process(Client, Heir),
    Heir ! stop,
    gen_tcp:recv(Server, 0).

udp() ->
    [{ok, From}, {ok, To}] = [gen_udp:open(0, ?OPTIONS) || _ <- [from, to]],
    {ok, Port} = inet:port(To),
    [ok = gen_udp:send(From, ?LOOPBACK, Port, Data) || Data <- ["one", "two"]],
    {ok, {Host, _, First}} = gen_udp:recv(To, 0),
    ok = inet:setopts(To, [{active, once}]),
    {udp, To, Host, _, Second} = check:next(),
    {Host, First, Second, gen_udp:recv(From, 0, 10), gen_udp:close(To)}.

%% This is where the kernel keeps `-kernel inet_backend socket`.
by_default() ->
    persistent_term:put({kernel, inet_backend}, socket),
    Listener = gen_tcp:listen(0, [{ip, ?LOOPBACK}]),
    persistent_term:erase({kernel, inet_backend}),
    Listener.

tls() ->
    {ok, _} = application:ensure_all_started(ssl),
    Key = [{key, {namedCurve, secp256r1}}, {digest, sha256}],
    Certificate = public_key:pkix_test_data(#{root => Key, intermediates => [], peer => Key}),
    {Client, Server} = pair([]),
    Echo = spawn_link(fun() ->
                          receive go -> ok end,
                          {ok, Secure} = ssl:handshake(Server, Certificate),
                          {ok, Data} = ssl:recv(Secure, 5),
                          ok = ssl:send(Secure, Data),
                          ssl:recv(Secure, 0)
                      end),
    ok = gen_tcp:controlling_process(Server, Echo),
    Echo ! go,
    {ok, Secure} = ssl:connect(Client, [{verify, verify_none}]),
    {ssl:send(Secure, "hello"), ssl:recv(Secure, 5), ssl:close(Secure)}.
