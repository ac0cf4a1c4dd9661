%% The `socket` module's options, ioctl and supports, and the `net` module.
-module(socket_options).
-export([main/0]).
-import(socket_pairs, [bound/2, stream/1]).

-define(GROUP, {239, 1, 2, 3}).
-define(LOOPBACK, {127, 0, 0, 1}).

main() ->
    Source = #{multiaddr => ?GROUP, interface => ?LOOPBACK, sourceaddr => ?LOOPBACK},
    check:run(
      [{every_option, fun every_option/1,
        lists:sort([O || {O = {Level, _}, true} <- socket:supports(options),
                         lists:member(Level, [socket, ip, ipv6, tcp, udp]), O =/= {ipv6, flowinfo}])},
       {unsupported, fun every_option/1, [{socket, acceptfilter}, {ip, recvif}, {tcp, nopush}]},
       {set, fun set/2,
        [[{socket, linger}, #{onoff => true, linger => 3}], [{socket, linger}, abort],
         [{socket, linger}, #{onoff => true, linger => -1}], [{socket, rcvbuf}, 10000], [{socket, rcvbuf}, 1 bsl 40],
         [{socket, bindtodevice}, "lo"], [{socket, nonsense}, 1], [{tcp, congestion}, "reno"],
         [{tcp, congestion}, "nonsense"], [{tcp, nodelay}, true], [{ip, ttl}, 300], [{ip, mtu_discover}, probe],
         [{ip, mtu_discover}, 0], [{ip, multicast_if}, ?LOOPBACK], [{ip, multicast_if}, any], [{ipv6, mtu}, 1400],
         [{ipv6, unicast_hops}, default], [{ipv6, multicast_hops}, 256], [{ipv6, addrform}, inet],
         [{ip, add_membership}, #{multiaddr => ?GROUP, interface => ?LOOPBACK}],
         [{ip, drop_membership}, #{multiaddr => ?GROUP, interface => ?LOOPBACK}],
         [{ip, add_source_membership}, Source], [{ip, block_source}, Source], [{ip, msfilter}, null],
         [{ip, msfilter}, #{multiaddr => ?GROUP, interface => ?LOOPBACK, mode => include, slist => [?LOOPBACK]}],
         [{ipv6, add_membership}, #{multiaddr => {16#ff01, 0, 0, 0, 0, 0, 0, 16#123}, interface => 1}],
         [{otp, meta}, #{a => "b"}], [{otp, iow}, true], [{otp, iow}, 1], [{otp, rcvbuf}, {2, 100}],
         [{otp, rcvbuf}, {0, 100}], [{otp, rcvbuf}, {2, default}], [{otp, rcvbuf}, 0], [{otp, rcvctrlbuf}, 64],
         [{otp, sndctrlbuf}, default], [{otp, domain}, inet], [{otp, nonsense}, 1]]},
       {tos, fun(Value) -> set({ip, tos}, Value) end,
        [lowdelay, throughput, reliability, mincost, default, 40, 184, 252, 28, ef, af11, cs1, le, #{native => 16},
         #{dscp => ef}, #{tos => lowdelay}, #{precedence => routine, tos => lowdelay}, #{precedence => flash},
         #{precedence => 1, tos => 2}]},
       {inherited, fun inherited/0},
       {get_native, fun(Spec) -> socket:getopt_native(element(1, stream(inet)), {socket, 3}, Spec) end,
        [integer, boolean, 4, 16, <<0:32>>, nonsense, -1]},
       {set_native, fun set_native/1, [true, 1, <<1:32/native>>, <<>>, nonsense]},
       {ioctl, fun(Request) -> [socket:ioctl(bound(inet, dgram), Request, N) || N <- ["lo", "nonsense"]] end,
        [gifindex, gifaddr, gifdstaddr, gifbrdaddr, gifnetmask, gifmtu, giftxqlen, gifflags, gifmap]},
       {bad_name, fun() -> socket:ioctl(bound(inet, dgram), gifmtu, [x]) end},
       {other_ioctl, fun other_ioctl/0},
       {supports, fun(Key) -> [Name || {Name, true} <- lists:sort(socket:supports(Key)),
                                       not lists:member(Name, [dormant, echo, lower_up])] end,
        [ioctl_requests, ioctl_flags, msg_flags, protocols, nonsense]},
       {is_supported, fun socket:is_supported/1, [ipv6, local, netns, sendfile, nonsense]},
       {net, fun(Function, Arguments) -> apply(net, Function, Arguments) end,
        [[gethostname, []], [if_names, []], [if_name2index, ["lo"]], [if_name2index, ["nonsense"]],
         [if_index2name, [1]], [if_index2name, [99999]], [if_index2name, [-1]], [getifaddrs, [all]],
         [getaddrinfo, ["127.0.0.1"]], [getaddrinfo, ["::1", "80"]], [getaddrinfo, [undefined, "80"]],
         [getaddrinfo, ["127.0.0.1", "nonsense"]], [getaddrinfo, [[x]]], [getservbyname, ["ssh"]],
         [getservbyname, ["nonsense", udp]], [getservbyport, [22]], [getservbyport, [22, tcp]],
         [getnameinfo, [#{family => inet, addr => ?LOOPBACK, port => 22}, [numerichost]]],
         [getnameinfo, [#{family => inet6, addr => loopback, port => 22}, [numerichost, numericserv]]],
         [getnameinfo, [#{family => inet, addr => ?LOOPBACK}, [nonsense]]],
         [getnameinfo, [#{family => inet, addr => nonsense}]], [getnameinfo, [#{family => unspec}]]]}]).

socket_for({ipv6, _}) -> bound(inet6, dgram);
socket_for({Level, _}) when Level =:= ip; Level =:= udp -> bound(inet, dgram);
socket_for(_) -> element(2, socket:open(inet, stream)).

every_option(Option) ->
    Socket = socket_for(Option),
    Got = socket:getopt(Socket, Option),
    {socket:is_supported(options, Option), Got, [socket:setopt(Socket, Option, Value) || {ok, Value} <- [Got]],
     socket:setopt(Socket, Option, nonsense)}.

set(Option, Value) ->
    Socket = socket_for(Option),
    {socket:setopt(Socket, Option, Value), socket:getopt(Socket, Option)}.

inherited() ->
    Listener = socket_pairs:listener(inet),
    Options = [{rcvbuf, {2, 100}}, {rcvctrlbuf, 200}, {sndctrlbuf, 300}, {meta, x}, {iow, true}],
    [ok = socket:setopt(Listener, {otp, Name}, Value) || {Name, Value} <- Options],
    ok = socket:connect(bound(inet, stream), socket_pairs:name(Listener)),
    {ok, Accepted} = socket:accept(Listener),
    [socket:getopt(Accepted, {otp, Name}) || {Name, _} <- Options].

set_native(Value) ->
    {Socket, _} = stream(inet),
    {socket:setopt_native(Socket, {tcp, 1}, Value), socket:getopt(Socket, {tcp, nodelay}),
     socket:setopt_native(Socket, {6, 9999}, Value)}.

other_ioctl() ->
    {Client, Server} = stream(inet),
    ok = socket:send(Client, "abc"),
    {ok, _} = socket:recv(Server, 1),
    {ok, #{family := Family, addr := <<Hardware:6/binary, _/binary>>}} = socket:ioctl(Server, gifhwaddr, "lo"),
    [Family, Hardware, socket:ioctl(Server, gifconf), socket:ioctl(Server, gifname, 1),
     [check:attempt(fun() -> socket:ioctl(Server, Request) end) || Request <- [nread, atmark, nwrite]],
     [socket:ioctl(Server, Request, "nonsense", Value)
      || {Request, Value} <- [{sifmtu, 1500}, {siftxqlen, 10}, {sifflags, #{up => true}},
                              {sifaddr, #{family => inet, addr => ?LOOPBACK}}]]].
