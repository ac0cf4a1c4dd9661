%% The `socket` module: datagrams and control messages.
-module(socket_messages).
-export([main/0]).
-import(socket_pairs, [bound/2, stream/1, datagram/1, name/1, anonymous/1]).

main() ->
    check:run(
      [{datagrams, fun datagrams/1, [inet, inet6, local]},
       {sizes, fun sizes/0},
       {refused, fun refused/0},
       {bad_message, fun(Message) -> socket:sendmsg(element(1, datagram(inet)), Message) end,
        [#{iov => [<<"a">>, b]}, #{iov => [<<"a">> | <<"b">>]}, #{iov => []},
         #{iov => lists:duplicate(2000, <<1>>)},
         #{iov => [], addr => #{family => inet, addr => nonsense}},
         #{iov => [], ctrl => [#{level => ip, type => nonsense, data => <<>>}]},
         #{iov => [], ctrl => [#{level => ip, type => ttl, value => nonsense}]},
         #{iov => [], ctrl => [#{level => ip, type => ttl}]},
         #{iov => [], ctrl => [#{level => ip, type => 2, data => <<0:8800>>}]}]},
       {too_many_large_parts,
        fun() -> socket:sendmsg(element(1, datagram(inet)), #{iov => lists:duplicate(2000, binary:copy(<<1>>, 1000))}) end},
       {control, fun control/3,
        [[inet, {ip, recvttl}, [#{level => ip, type => ttl, value => 9}]],
         [inet, {ip, recvttl}, [#{level => 0, type => 2, data => <<7:32/native>>}]],
         [inet, {ip, recvttl}, [#{level => ip, type => ttl, data => 5}]],
         [inet, {ip, recvtos}, [#{level => ip, type => tos, value => lowdelay}]],
         [inet, {ip, recvtos}, [#{level => ip, type => tos, value => 40}]],
         [inet, {ip, pktinfo}, []],
         [inet6, {ipv6, recvhoplimit}, [#{level => ipv6, type => hoplimit, value => 3}]],
         [inet6, {ipv6, recvtclass}, [#{level => ipv6, type => tclass, value => 8}]],
         [inet6, {ipv6, recvpktinfo}, []]]},
       {varying_control, fun varying_control/2,
        [[inet, {socket, timestamp}], [inet, {socket, timestampns}], [inet, {ip, recvorigdstaddr}],
         [local, {socket, passcred}]]},
       {error_queue, fun error_queue/2, [[inet, ip], [inet6, ipv6]]},
       {descriptor, fun descriptor/0},
       {select_read, fun select_read/1, [recv, recvfrom, recvmsg]},
       {batches, fun batches/0}]).

datagrams(Family) ->
    {From, To} = {bound(Family, dgram), bound(Family, dgram)},
    ok = socket:sendto(From, "one", name(To)),
    ok = socket:sendmsg(From, #{addr => name(To), iov => [<<"t">>, <<"wo">>]}),
    {ok, {Source, First}} = socket:recvfrom(To),
    {Source =:= name(From), First, anonymous(socket:recvmsg(To)), socket:recvfrom(To, 0, 0), socket:recvmsg(To, 0),
     socket:send(From, "nowhere"), maps:with([read_byte, read_pkg, read_tries], maps:get(counters, socket:info(To)))}.

sizes() ->
    {From, To} = datagram(local),
    [ok = socket:send(From, Bytes) || Bytes <- ["", "", "", "abcdef", "abcdef", "abcdef", "abcdef", "ab"]],
    anonymous([socket:recv(To), socket:recvfrom(To), socket:recvmsg(To), socket:recv(To, 3), socket:recvfrom(To, 3),
               socket:recvmsg(To, 3, 0), socket:recv(To, 10, 10), socket:recv(To, 10, 0),
               socket:send(element(1, datagram(inet)), <<0:560000>>)]).

%% The sender's own peer takes datagrams only from itself.
unreachable(Family) ->
    {From, To} = datagram(Family),
    ok = socket:connect(To, name(To)),
    From.

refused() ->
    From = unreachable(inet),
    {socket:send(From, "x"), socket:recv(From)}.

control(Family, Option, Control) ->
    {From, To} = datagram(Family),
    ok = socket:setopt(To, Option, true),
    ok = socket:sendmsg(From, #{iov => [<<"x">>], ctrl => Control}),
    anonymous(socket:recvmsg(To)).

varying_control(Family, Option) ->
    {From, To} = datagram(Family),
    ok = socket:setopt(To, Option, true),
    ok = socket:send(From, "x"),
    {ok, #{ctrl := [Control = #{data := Data}]}} = socket:recvmsg(To),
    {maps:with([level, type], Control), byte_size(Data), lists:sort(maps:keys(maps:get(value, Control, #{})))}.

error_queue(Family, Level) ->
    From = unreachable(Family),
    ok = socket:setopt(From, {Level, recverr}, true),
    ok = socket:send(From, "x"),
    anonymous(socket:recvmsg(From, [errqueue], 1000)).

descriptor() ->
    {Near, Far} = stream(local),
    {Client, Server} = stream(inet),
    {ok, Number} = socket:getopt(Server, {otp, fd}),
    Send = fun() ->
               socket:sendmsg(Near, #{iov => [<<"x">>],
                                      ctrl => [#{level => socket, type => rights, data => <<Number:32/native>>}]})
           end,
    ok = Send(),
    {ok, #{ctrl := [Control = #{data := <<Passed:32/native>>}]}} = socket:recvmsg(Far),
    {ok, Copy} = socket:open(Passed),
    ok = socket:send(Copy, "through the copy"),
    ok = Send(),
    {maps:remove(data, Control), socket:recv(Client), anonymous(socket:recvmsg(Far, 0, 1))}.

select_read(Function) ->
    {From, To} = datagram(local),
    ok = socket:setopt(To, {otp, select_read}, true),
    [ok = socket:send(From, Bytes) || Bytes <- ["a", "b", "c"]],
    anonymous([socket:Function(To, [], nowait), check:next(), socket:Function(To, [], 1000),
               socket:Function(To, [], 0)]).

batches() ->
    {From, To} = datagram(inet),
    ok = socket:setopt(To, {ip, recvttl}, true),
    Messages = [#{iov => [<<"a">>, <<"b">>]}, #{iov => [<<"cdef">>], addr => name(To)}, #{iov => []}],
    anonymous([socket:sendmmsg(From, Messages, [], infinity), socket:recvmmsg(To, 2, 3, 0, [], infinity),
               socket:recvmmsg(To, 5000, 0, 0, [], infinity), socket:recvmmsg(To, 2, 0, 0, [], 0),
               socket:recvmmsg(To, 2, 0, 0, [], nowait), socket:sendmmsg(From, [], [], infinity),
               [check:attempt(fun() -> socket:sendmmsg(From, [Bad], [], infinity) end) || Bad <- [#{}, #{iov => [a]}]],
               maps:get(counters, socket:info(To))]).
