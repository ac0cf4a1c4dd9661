%% `purlin node --metrics`: answers GET /metrics. A few acceptors serve one client each, which bounds the work.
-module(purlin_metrics_server).

-export([start/1]).

-define(ACCEPTORS, 8).
-define(PATIENCE_MS, 5000).
-define(MAX_LINE_BYTES, 8192).
-define(REST_MS, 100).

%% Ends the command, with the reason, if it cannot listen.
-spec start(RequestWords :: [string()]) -> ok.
start(Words) ->
    #{address := Address, port := Port} = purlin_request:decode(Words),
    Starter = self(),
    _ = spawn(fun() -> own(Starter, listen(binary_to_list(Address), Port)) end),
    receive
        {?MODULE, {ok, _}} ->
            ok;
        {?MODULE, {error, Reason}} ->
            purlin_request:fail(["cannot serve metrics on ", Address, $:, integer_to_list(Port), ": ",
                                 inet:format_error(Reason)])
    end.

listen(Host, Port) ->
    Found = case inet:parse_address(Host) of {error, _} -> inet:getaddr(Host, inet); Literal -> Literal end,
    case Found of
        {ok, Address} ->
            gen_tcp:listen(Port, [binary, {ip, Address}, {active, false}, {reuseaddr, true}, {backlog, 64},
                                  {packet, http_bin}, {packet_size, ?MAX_LINE_BYTES},
                                  {send_timeout, ?PATIENCE_MS}, {send_timeout_close, true}]);
        Error ->
            Error
    end.

own(Starter, {ok, Listener} = Listening) ->
    _ = erlang:system_flag(scheduler_wall_time, true),  % for as long as this process lives
    _ = [spawn_link(fun() -> accept(Listener) end) || _ <- lists:seq(1, ?ACCEPTORS)],
    Starter ! {?MODULE, Listening},
    timer:sleep(infinity);
own(Starter, Error) ->
    Starter ! {?MODULE, Error}.

accept(Listener) ->
    case gen_tcp:accept(Listener) of
        {ok, Socket} ->
            {Pid, Monitor} = spawn_monitor(fun() -> serve(Socket) end),
            receive {'DOWN', Monitor, _, _, _} -> ok
            after ?PATIENCE_MS -> demonitor(Monitor, [flush]), exit(Pid, kill)
            end,
            gen_tcp:close(Socket);
        {error, _OutOfDescriptors} ->
            timer:sleep(?REST_MS)
    end,
    accept(Listener).

serve(Socket) ->
    case gen_tcp:recv(Socket, 0) of
        {ok, {http_request, Method, {abs_path, Target}, _Version}} ->
            skip_headers(Socket),
            {Status, Body} = answer(Method, hd(binary:split(Target, <<"?">>))),
            respond(Socket, Status, Body, Method =/= 'HEAD');
        {ok, _NoRequest} ->
            respond(Socket, "400 Bad Request", "that is no HTTP request\n", true);
        {error, _} = Gone ->
            Gone
    end.

skip_headers(Socket) ->
    case gen_tcp:recv(Socket, 0) of {ok, {http_header, _, _, _, _}} -> skip_headers(Socket); _ -> ok end.

answer(Method, <<"/metrics">>) when Method =:= 'GET'; Method =:= 'HEAD' -> {"200 OK", purlin_metrics:text()};
answer(_Method, <<"/metrics">>) -> {"405 Method Not Allowed", "use GET\n"};
answer(_Method, _Path) -> {"404 Not Found", "the metrics are at /metrics\n"}.

respond(Socket, Status, Body, WithBody) ->
    gen_tcp:send(Socket, ["HTTP/1.1 ", Status, "\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                          "X-Content-Type-Options: nosniff\r\nAllow: GET, HEAD\r\nConnection: close\r\n"
                          "Content-Length: ", integer_to_list(iolist_size(Body)), "\r\n\r\n", [Body || WithBody]]).
