%% `purlin launch-node`: the node that `purlin launch --hosts` starts on a host, through ssh.
%%
%% It prints `purlin-node: cookie?`, reads a line of stdin, and prints `purlin-node: ready NAME@HOST:PORT`. Anything
%% more on stdin stops it, as does the end of stdin, which comes however the launcher ends.
-module(purlin_launch_node).

-export([main/1]).

%% A network that dies silently never ends stdin, so a node with no ranks and no connections ends by itself.
-define(CHECK_MS, 10000).
-define(LONELY_CHECKS, 12).
-define(MAX_COOKIE_BYTES, 1024).

-spec main(#{words := [binary()]}) -> 0.
main(#{words := [Host | Tls]}) ->
    lists:foreach(fun purlin_job_os:catch_signal/1, [sigint, sigterm, sighup]),
    %% The newline ends whatever a login script has left unfinished.
    say("\npurlin-node: cookie?"),
    Name = lists:concat(["launch-", purlin_cluster_settings:random_word(), "@", inet:ntoa(own_address(Host))]),
    %% With a resolver, it keeps away from epmd.
    Settings = #{name => Name, cookie => read_line(<<>>), role => client, resolver => fun(_) -> unknown end},
    Secured = case Tls of [Cert, Key, Ca] -> Settings#{tls => #{cert => Cert, key => Key, ca => Ca}}; _ -> Settings end,
    case purlin_cluster:start(Secured) of ok -> ok; {error, Text} -> purlin_request:fail(Text) end,
    say(["purlin-node: ready ", purlin_cluster:address()]),
    Node = self(),
    _ = spawn_link(fun() -> Node ! {input, purlin_stdio:read(<<>>)} end),
    serve(0),
    purlin_job:drain(),
    0.

say(Text) -> purlin_request:write([{stdout, label, <<>>, iolist_to_binary([Text, $\n])}]).

read_line(Start) ->
    case binary:split(Start, <<"\n">>) of
        [Line, _] ->
            string:trim(Line, trailing, "\r");
        _ ->
            case byte_size(Start) < ?MAX_COOKIE_BYTES andalso purlin_stdio:read(Start) of
                More when is_binary(More) -> read_line(More);
                _ -> purlin_request:fail("no cookie came on stdin")
            end
    end.

%% The address that ssh reached is best: the name that the user gave may be an alias, or mean loopback here.
own_address(Host) ->
    Reached = [Server || [_, _, Server, _] <- [string:lexemes(os:getenv("SSH_CONNECTION", ""), " ")]],
    Names = Reached ++ [binary_to_list(Name) || Name <- [lists:last(binary:split(Host, <<"@">>, [global])),
                                                        purlin_log_capture:hostname()]],
    first_own(Names).

first_own([]) ->
    {127, 0, 0, 1};
first_own([Name | Others]) ->
    try
        {ok, {_, _, _, _} = IP} = purlin_socket:resolve(Name),
        {ok, Probe} = purlin_socket:listen(IP, 0),
        purlin_socket:close(Probe),
        IP
    catch
        error:{badmatch, _} -> first_own(Others)
    end.

serve(?LONELY_CHECKS) ->
    ok;
serve(Lonely) ->
    receive
        {input, _} -> ok;
        {signal, _} -> ok
    after ?CHECK_MS ->
        serve(case nodes(connected) =/= [] orelse purlin_channel_sup:has_ranks() of true -> 0; false -> Lonely + 1 end)
    end.
