%% Joins a cluster the way the `purlin` command does; see docs/clustering.md.
-module(purlin_cluster).

-export([start/1, connect/1, node_of/1, address/0, boot/0]).
-export_type([settings/0]).

%% NAME@HOST, or NAME@HOST:PORT to do without epmd.
-type node_text() :: string() | binary() | node().
-type settings() :: #{name => node_text(),
                      join => [node_text()],
                      port => inet:port_number(),
                      role => member | client,
                      cookie => string() | binary() | atom(),
                      creation => pos_integer(),
                      tls => #{cert | key | ca := file:filename_all()},
                      resolver => fun((node()) -> {ok, string(), inet:port_number()} | unknown)}.

%% Names this node and connects it to the seeds in `join`, and to the nodes that they know. A member goes on
%% trying a seed that is absent; for a client that is an error.
-spec start(settings()) -> ok | {error, binary()}.
start(Settings) ->
    try
        is_alive() andalso throw(<<"this node already has a name">>),
        Role = maps:get(role, Settings, member),
        Seeds = [parse(Seed) || Seed <- maps:get(join, Settings, [])],
        start_net_kernel(own_name(Settings, Role, Seeds), Settings#{role => Role}),
        lists:foreach(fun remember_port/1, Seeds),
        join_all([Node || {Node, _} <- Seeds, Node =/= node()], Role)
    catch
        throw:Text -> {error, Text}
    end.

%% Acts on what the command line or the host program asked for.
-spec boot() -> ok.
boot() ->
    case start(purlin_cluster_settings:given()) of
        ok -> ok;
        {error, Text} -> say(Text), halt(1)
    end.

%% Later connections to that node use the same port.
-spec connect(node_text()) -> {ok, node()} | {error, binary()}.
connect(Text) ->
    try parse(Text) of
        {Node, _} = Parsed ->
            case is_alive() andalso remember_port(Parsed) =:= ok andalso meet(Node) of
                ok -> {ok, Node};
                false -> {error, purlin_cluster_errors:unreachable(Node, not_distributed)};
                {error, Reason} -> {error, purlin_cluster_errors:unreachable(Node, Reason)}
            end
    catch
        throw:Malformed -> {error, Malformed}
    end.

-spec node_of(node_text()) -> node().
node_of(Text) ->
    try element(1, parse(Text)) catch throw:_ -> error(badarg, [Text]) end.

%% What another node gives to `join` to reach this one without epmd.
-spec address() -> string().
address() -> atom_to_list(node()) ++ ":" ++ integer_to_list(purlin_members:own_port()).

%%% Starting

own_name(Settings, Role, Seeds) ->
    Unique = lists:concat([Role, "-", integer_to_list(purlin_cluster_settings:random_word(), 36)]),
    Name = to_string(maps:get(name, Settings, string:to_lower(Unique))),
    case {lists:member($@, Name), Seeds} of
        {true, _} -> atom_to_list(element(1, parse(Name)));
        {false, [{Seed, _} | _]} -> Name ++ "@" ++ host_toward(Seed);
        {false, []} when is_map_key(name, Settings) -> Name ++ "@" ++ short_host_name();
        {false, []} -> Name ++ "@127.0.0.1"
    end.

%% A host of the seed's kind, long or short, at which the seed can reach this node.
host_toward(Seed) ->
    {node, _, Host} = dist_util:split_node(Seed),
    Need = fun({ok, Value}) -> Value;
              ({error, Reason}) -> throw(purlin_cluster_errors:unreachable(Seed, Reason))
           end,
    case {lists:member($., Host), Need(purlin_socket:source_toward(Need(purlin_socket:resolve(Host))))} of
        {true, IP} -> inet:ntoa(IP);
        {false, {127, _, _, _}} -> "localhost";
        {false, _} -> short_host_name()
    end.

short_host_name() -> lists:takewhile(fun(Letter) -> Letter =/= $. end, inet_db:gethostname()).

start_net_kernel(Name, Given) ->
    Settings = maps:map(fun prepare/2, maps:without([name, join], Given)),
    purlin_cluster_settings:store(Settings#{epmd => epmd_use(Given), starter => self()}),
    case purlin_cluster_settings:cookie() of
        {ok, _} -> ok;
        {error, NoCookie} -> throw(NoCookie)
    end,
    Domain = case lists:member($., Name) of true -> longnames; false -> shortnames end,
    Outcome = quietly(fun() -> net_kernel:start(list_to_atom(Name), #{name_domain => Domain}) end),
    Cause = receive {purlin_dist, cannot_listen, Reason} -> Reason after 0 -> Outcome end,
    case Outcome of
        {ok, _} -> ok;
        {error, _} -> purlin_cluster_settings:erase(), throw(purlin_cluster_errors:cannot_start(Name, Cause))
    end.

prepare(cookie, Cookie) ->
    to_string(Cookie);
prepare(tls, Files) ->
    Path = fun(Kind) -> to_bytes(maps:get(Kind, Files)) end,
    case purlin_socket:open_tls(Path(cert), Path(key), Path(ca)) of
        {ok, Tls} -> Tls;
        {error, Text} -> throw(Text)
    end;
prepare(_Key, Value) ->
    Value.

epmd_use(#{resolver := _}) -> never;
epmd_use(#{port := _}) -> if_running;
epmd_use(#{role := client} = Settings) when not is_map_key(name, Settings) -> never;
epmd_use(_Settings) -> serve.

%% A failure to start is returned in one line, so OTP's several reports of it are held back.
quietly(Start) ->
    Filter = fun(_Event, _) ->
                 case {whereis(net_sup) =:= self(), get('$ancestors')} of
                     {true, _} -> stop;
                     {_, [net_sup | _]} -> stop;
                     _ -> ignore
                 end
             end,
    _ = logger:add_primary_filter(?MODULE, {Filter, []}),
    try Start() after logger:remove_primary_filter(?MODULE) end.

%%% Joining

join_all(Seeds, Role) ->
    Parent = self(),
    Dials = [{Seed, spawn_monitor(fun() -> Parent ! {self(), meet(Seed)} end)} || Seed <- lists:uniq(Seeds)],
    Failures = [{Seed, Reason} || {Seed, Dial} <- Dials, {error, Reason} <- [outcome(Dial)]],
    case [Failure || {_, Why} = Failure <- Failures,
                     Role =:= client orelse purlin_cluster_errors:is_misconfiguration(Why)] of
        [{Seed, Reason} | _] when Role =:= client; length(Failures) =:= length(Dials) ->
            throw(purlin_cluster_errors:unreachable(Seed, Reason));
        _ ->
            _ = [say([purlin_cluster_errors:unreachable(Seed, Why), "; still trying"]) || {Seed, Why} <- Failures],
            lists:foreach(fun purlin_members:add_seed/1, Seeds)
    end.

outcome({Pid, Monitor}) ->
    receive
        {Pid, Outcome} -> demonitor(Monitor, [flush]), Outcome;
        {'DOWN', Monitor, _, _, Reason} -> {error, Reason}
    end.

meet(Node) ->
    case purlin_members:connect(Node) of
        ok -> purlin_members:greet(Node);
        Error -> Error
    end.

remember_port({_Node, undefined}) -> ok;
remember_port({Node, Port}) -> purlin_members:give_port(Node, Port).

parse(Given) ->
    Text = to_string(Given),
    [Name | AfterColon] = string:split(Text, ":"),
    case {dist_util:is_node_name(Name) andalso length(Name) < 256, [string:to_integer(Port) || Port <- AfterColon]} of
        {true, []} -> {list_to_atom(Name), undefined};
        {true, [{Port, ""}]} when Port > 0, Port < 65536 -> {list_to_atom(Name), Port};
        _ -> throw(unicode:characters_to_binary([$', Text, "' is not NAME@HOST or NAME@HOST:PORT"]))
    end.

to_string(Atom) when is_atom(Atom) -> atom_to_list(Atom);
to_string(Text) -> unicode:characters_to_list(Text).

to_bytes(Path) when is_binary(Path) -> Path;
to_bytes(Path) -> unicode:characters_to_binary(Path).

%% Text is UTF-8, which a device in that encoding would encode again if it were written as bytes.
say(Text) ->
    Line = iolist_to_binary(["purlin: ", Text, $\n]),
    _ = case {lists:member({encoding, unicode}, io:getopts(standard_error)), unicode:characters_to_binary(Line)} of
            {true, Line} -> io:put_chars(standard_error, Line);
            _ -> file:write(standard_error, Line)
        end,
    ok.
