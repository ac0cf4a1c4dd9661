%% Workloads for more libraries, and for servers that PACKAGES_ROOT holds. Every socket is on 127.0.0.1.
-module(further).
-export([main/1]).

-define(LOOPBACK, {127, 0, 0, 1}).

main([Name]) ->
    logger:set_primary_config(level, none),
    Root = os:getenv("PACKAGES_ROOT", "/"),
    Outcome = run(Name, filename:join(Root, "usr/lib")),
    io:format(user, "~noutcome: ~0tp~n", [Outcome]),
    halt().

run(jiffy, _) ->
    Document = #{<<"n">> => lists:seq(0, 30000), <<"big">> => 1 bsl 70, <<"text">> => <<"tv\x{e5}"/utf8>>, <<"x">> => [1.5, null]},
    {jiffy:decode(jiffy:encode(Document), [return_maps]) =:= Document, jiffy:encode({[{a, 0}]}, [pretty]), catch_reason(fun() -> jiffy:decode("[1,") end)};
run(ssh, _) ->
    ok = ssh:start(),
    Key = public_key:pem_entry_encode('ECPrivateKey', public_key:generate_key({namedCurve, secp256r1})),
    ok = file:write_file("ssh_host_ecdsa_key", public_key:pem_encode([Key])),
    Common = [{user_dir, "."}, {password, "secret"}],
    {ok, Daemon} = ssh:daemon(?LOOPBACK, 0, [{system_dir, "."}, {subsystems, [ssh_sftpd:subsystem_spec([{root, filename:absname(".")}])]} | Common]),
    {port, Port} = ssh:daemon_info(Daemon, port),
    {ok, Channel, _} = ssh_sftp:start_channel(?LOOPBACK, Port, [{user, "u"}, {silently_accept_hosts, true}, {user_interaction, false} | Common]),
    ok = ssh_sftp:write_file(Channel, "/copied", binary:copy(<<"data">>, 50000)),
    {ok, Data} = ssh_sftp:read_file(Channel, "/copied"),
    erlang:md5(Data);
run(dialyzer, _) ->
    Beams = [code:which(Module) || Module <- [lists, orddict, gb_trees, queue]],
    dialyzer:run([{analysis_type, plt_build}, {files, Beams}, {output_plt, "small.plt"}]),
    ok = file:write_file("wrong.erl", "-module(wrong).\n-export([f/0]).\nf() -> queue:len(lists:sum([1])).\n"),
    [lists:flatten(dialyzer:format_warning(Warning)) || Warning <- dialyzer:run([{files, ["wrong.erl"]}, {from, src_code}, {init_plt, "small.plt"}])];
run(jose, Lib) ->
    add_paths(Lib, "erlang/lib/*/ebin"),
    {ok, _} = application:ensure_all_started(jose),
    Key = jose_jwk:generate_key({ec, <<"P-256">>}),
    {_, Token} = jose_jws:compact(jose_jwt:sign(Key, #{<<"alg">> => <<"ES256">>}, #{<<"sub">> => <<"me">>})),
    {Valid, Claims, _} = jose_jwt:verify(Key, Token),
    {Valid, Claims};
run(yaws, Lib) ->
    add_paths(Lib, "yaws/ebin"),
    Port = free_port(),
    ok = file:write_file("sum.yaws", "<erl>out(A) -> {ehtml, {p, [], f(\"~p\", [yaws_api:parse_query(A)])}}.</erl>"),
    ok = file:write_file("large.txt", binary:copy(<<"line\n">>, 100000)),
    ok = yaws:start_embedded(filename:absname("."), [{listen, ?LOOPBACK}, {port, Port}], [{tmpdir, "."}]),
    ok = inets:start(),
    [begin
         {ok, {{_, Status, _}, _, Body}} = httpc:request("http://127.0.0.1:" ++ integer_to_list(Port) ++ Path),
         {Status, length(Body), lists:sublist(Body, 30)}
     end || Path <- ["/sum.yaws?a=1", "/large.txt"]];
run(ejabberd, Lib) ->
    add_paths(Lib, "erlang/lib/*/ebin"),
    add_paths(Lib, "*/ejabberd-*/ebin"),
    Port = free_port(),
    ok = file:write_file("ejabberd.yml", io_lib:format(
        "hosts: [localhost]\nacme: {auto: false}\ns2s_access: none\nmodules: {mod_roster: {}, mod_offline: {}, mod_ping: {}}\n"
        "listen: [{port: ~b, ip: 127.0.0.1, module: ejabberd_c2s}]\n", [Port])),
    true = os:putenv("EJABBERD_CONFIG_PATH", "ejabberd.yml"),
    true = os:putenv("EJABBERD_LOG_PATH", "ejabberd.log"),
    {ok, _} = application:ensure_all_started(ejabberd),
    ok = ejabberd_auth:try_register(<<"me">>, <<"localhost">>, <<"secret">>),
    {ok, Socket} = gen_tcp:connect(?LOOPBACK, Port, [binary, {active, false}]),
    Stream = "<stream:stream to='localhost' version='1.0' xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'>",
    [exchange(Socket, Sent, Awaited) || {Sent, Awaited} <- [
        {Stream, "PLAIN"},
        {["<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>", base64:encode("\0me\0secret"), "</auth>"], "<success"},
        {Stream, "xmpp-bind"},
        {"<iq type='set' id='1'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>r</resource></bind></iq>", "me@localhost/r"},
        {"<message to='me@localhost/r'><body>hello</body></message>", "<body>hello</body>"}]];
run(rabbitmq, Lib) ->
    %% conda-forge's lies beside the OTP that it brings, and is preferred to Debian's.
    [Plugins | _] = filelib:wildcard(filename:join(filename:dirname(code:root_dir()), "rabbitmq/plugins"))
        ++ filelib:wildcard(filename:join(Lib, "rabbitmq/lib/*/plugins")),
    add_paths(Plugins, "*/ebin"),
    Port = free_port(),
    ok = file:write_file("rabbitmq.conf", io_lib:format("listeners.tcp.1 = 127.0.0.1:~b\nlog.file = false\n", [Port])),
    [os:putenv("RABBITMQ_" ++ Name, filename:absname(Value))
     || {Name, Value} <- [{"MNESIA_BASE", "data"}, {"LOG_BASE", "log"}, {"CONFIG_FILE", "rabbitmq.conf"}, {"PLUGINS_DIR", Plugins},
                          {"ENABLED_PLUGINS_FILE", "plugins"}, {"CONF_ENV_FILE", "none"}, {"ADVANCED_CONFIG_FILE", "advanced.config"}]],
    true = os:putenv("RABBITMQ_NODENAME", "rabbit@localhost"),
    true = os:putenv("RABBITMQ_DIST_PORT", integer_to_list(free_port())),
    ok = application:set_env(kernel, inet_dist_use_interface, ?LOOPBACK),
    ok = rabbit:boot(),
    {ok, _} = application:ensure_all_started(amqp_client),
    {ok, Parameters} = amqp_uri:parse("amqp://127.0.0.1:" ++ integer_to_list(Port)),
    {ok, Connection} = amqp_connection:start(Parameters),
    {ok, Channel} = amqp_connection:open_channel(Connection),
    amqp_channel:call(Channel, {'confirm.select', false}),
    [queue_round_trip(Channel, Type) || Type <- [<<"classic">>, <<"quorum">>]].

queue_round_trip(Channel, Type) ->
    amqp_channel:call(Channel, {'queue.declare', 0, Type, false, true, false, false, false, [{<<"x-queue-type">>, longstr, Type}]}),
    Persistent = setelement(5, erlang:make_tuple(15, undefined, [{1, 'P_basic'}]), 2),
    [amqp_channel:cast(Channel, {'basic.publish', 0, <<>>, Type, false, false}, {amqp_msg, Persistent, <<N:32>>}) || N <- lists:seq(1, 500)],
    true = amqp_channel:wait_for_confirms(Channel),
    Received = [N || _ <- lists:seq(1, 500), {_, {amqp_msg, _, <<N:32>>}} <- [amqp_channel:call(Channel, {'basic.get', 0, Type, true})]],
    Received = lists:seq(1, 500),
    {Type, length(Received)}.

add_paths(Lib, Pattern) ->
    [_ | _] = Folders = filelib:wildcard(filename:join(Lib, Pattern)),
    ok = code:add_pathsz(Folders).

free_port() ->
    {ok, Socket} = gen_tcp:listen(0, [{ip, ?LOOPBACK}]),
    {ok, Port} = inet:port(Socket),
    ok = gen_tcp:close(Socket),
    Port.

exchange(Socket, Sent, Awaited) ->
    ok = gen_tcp:send(Socket, Sent),
    await_text(Socket, Awaited, []).

await_text(Socket, Awaited, Earlier) ->
    {ok, Data} = gen_tcp:recv(Socket, 0, 20000),
    case string:find([Earlier, Data], Awaited) of
        nomatch -> await_text(Socket, Awaited, [Earlier, Data]);
        _ -> Awaited
    end.

catch_reason(Fun) -> try Fun() catch error:Reason -> Reason end.
