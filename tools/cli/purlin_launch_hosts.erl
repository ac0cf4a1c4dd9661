%% `purlin launch --hosts`: starts a node on each host through ssh. purlin_launch_node is the other end, and
%% describes what the two say.
-module(purlin_launch_hosts).

-export([start/1, nodes/1, stop/1]).
-export_type([hosts/0]).

-compile({no_auto_import, [nodes/1]}).

-define(START_MS, 30000).
-define(STOP_MS, 3000).
-define(KEPT_LINES, 10).
-define(NOT_FOUND_STATUS, 127).

-record(host, {name :: binary(), session :: pid(), address :: binary()}).
-opaque hosts() :: [#host{}].

%% Connects this node to them all, or else says why not and exits.
-spec start(#{hosts := [binary()], ssh := binary(), purlin := binary(), _ => _}) -> hosts().
start(#{hosts := Names} = Request) ->
    Settings = purlin_cluster_settings:given(),
    Launcher = self(),
    Sessions = [{Name, spawn_link(fun() -> session(Launcher, Name, Request, Settings) end)} || Name <- Names],
    Outcomes = [{Name, Session, await(Session, Sessions)} || {Name, Session} <- Sessions],
    case [[Name, Why] || {Name, _, {error, Why}} <- Outcomes] of
        [] -> ok;
        Failures -> abandon(Sessions, lists:join($\n, [["host " | Failure] || Failure <- Failures]))
    end,
    Hosts = [#host{name = Name, session = Session, address = Address} || {Name, Session, {ok, Address}} <- Outcomes],
    Seeds = maps:get(join, Settings, []) ++ [Address || #host{address = Address} <- Hosts],
    case purlin_cluster:start(Settings#{join => Seeds}) of
        ok -> Hosts;
        {error, Text} -> abandon(Sessions, [[["host ", Name, ": "] || Name <- named_in(Text, Hosts)], Text])
    end.

named_in(Text, Hosts) -> [Name || {Node, Name} <- nodes(Hosts), binary:match(Text, atom_to_binary(Node)) =/= nomatch].

%% Each with what messages call it.
-spec nodes(hosts()) -> [{node(), binary()}].
nodes(Hosts) -> [{purlin_cluster:node_of(Address), Name} || #host{name = Name, address = Address} <- Hosts].

-spec stop(hosts()) -> ok.
stop(Hosts) -> end_sessions([Session || #host{session = Session} <- Hosts]).

await(Session, Sessions) ->
    receive
        {Session, Outcome} ->
            Outcome;
        {signal, Signal} when Signal =:= sigint; Signal =:= sigterm; Signal =:= sighup; Signal =:= sigquit ->
            end_sessions([Each || {_, Each} <- Sessions]),
            halt(purlin_request:interrupted_status(Signal))
    end.

-spec abandon([{binary(), pid()}], iodata()) -> no_return().
abandon(Sessions, Text) ->
    end_sessions([Session || {_, Session} <- Sessions]),
    purlin_request:fail(Text).

end_sessions(Sessions) ->
    Monitors = [begin Session ! stop, monitor(process, Session) end || Session <- Sessions],
    lists:foreach(fun(Monitor) -> receive {'DOWN', Monitor, _, _, _} -> ok end end, Monitors).

%%% One run of ssh

session(Launcher, Name, #{ssh := Ssh} = Request, #{cookie := Cookie} = Settings) ->
    process_flag(trap_exit, true),
    %% As with GIT_SSH_COMMAND, a shell splits the command.
    IsPath = binary:match(Ssh, <<"/">>) =/= nomatch andalso filelib:is_regular(Ssh),
    Program = case IsPath of true -> quote(Ssh); false -> Ssh end,
    Port = open_port({spawn_executable, "/bin/sh"},
                     [{args, ["-c", iolist_to_binary([Program, " \"$@\""]), "sh", Name,
                              remote_command(Name, Request, Settings)]},
                      {env, [{"PURLIN_COOKIE", false}]}, {line, 4096}, binary, stderr_to_stdout, exit_status]),
    erlang:send_after(?START_MS, self(), too_late),
    Outcome = greet(Port, Cookie, Request, []),
    Launcher ! {self(), Outcome},
    case Outcome of {ok, _} -> relay(Port, Name, infinity); {error, _} -> ok end.

%% Whatever the login shell is, it sees only quoted words. A login over ssh often has a short PATH, so where this
%% program lies is tried too.
remote_command(Name, #{purlin := Own}, Settings) ->
    Script = <<"command -v purlin >/dev/null && exec purlin \"$@\"; test -x \"$0\" && exec \"$0\" \"$@\"; "
               "echo no purlin in $PATH >&2; exit 127">>,
    Tls = [filename:absname(map_get(Part, Files)) || #{tls := Files} <- [Settings], Part <- [cert, key, ca]],
    iolist_to_binary(["exec sh -c" | [[$\s, quote(Word)] || Word <- [Script, Own, <<"launch-node">>, Name | Tls]]]).

quote(Word) -> [$', binary:replace(Word, <<"'">>, <<"'\\''">>, [global]), $'].

greet(Port, Cookie, Request, Said) ->
    receive
        {Port, {data, {_, <<"purlin-node: cookie?", _/binary>>}}} ->
            Port ! {self(), {command, [Cookie, $\n]}},
            greet(Port, Cookie, Request, []);
        {Port, {data, {_, <<"purlin-node: ready ", Address/binary>>}}} ->
            {ok, string:trim(Address)};
        {Port, {data, {_, Line}}} ->
            greet(Port, Cookie, Request, lists:sublist([Line || Line =/= <<>>] ++ Said, ?KEPT_LINES));
        {Port, {exit_status, Status}} ->
            {error, [failure(Status, Request), quoted(Said)]};
        {'EXIT', Port, _} ->
            {error, [" hung up", quoted(Said)]};
        Ending when Ending =:= too_late; Ending =:= stop ->
            terminate(Port),
            {error, [" did not answer in ", purlin_job_spec:seconds(?START_MS), quoted(Said)]}
    end.

failure(?NOT_FOUND_STATUS, #{purlin := Own, ssh := Ssh}) ->
    [Program | _] = binary:split(Ssh, <<" ">>),
    case filelib:is_regular(Ssh) orelse os:find_executable(binary_to_list(Program)) =/= false of
        true -> [" has no Purlin: it is neither in its PATH nor at ", Own];
        false -> [" cannot be reached: this machine has no ", Program]
    end;
failure(255, _Request) -> " cannot be reached";
failure(Status, _Request) -> [" did not start a node: status ", integer_to_list(Status)].

quoted(Said) -> [["\n  ", binary:replace(Line, <<"\r">>, <<>>, [global])] || Line <- lists:reverse(Said)].

relay(Port, Name, Patience) ->
    receive
        {Port, {data, {_, Line}}} ->
            purlin_request:remark([Name, ": ", case Line of <<"purlin: ", Text/binary>> -> Text; _ -> Line end]),
            relay(Port, Name, Patience);
        stop ->
            Port ! {self(), {command, "stop\n"}},
            relay(Port, Name, ?STOP_MS);
        {Port, {exit_status, _}} ->
            ok;
        {'EXIT', Port, _} ->
            ok
    after Patience ->
        terminate(Port)
    end.

%% An ssh that waits for the network does not notice the end of its stdin.
terminate(Port) ->
    _ = [os:cmd("kill -TERM -" ++ integer_to_list(OsPid)) || {os_pid, OsPid} <- [erlang:port_info(Port, os_pid)]],
    ok.
