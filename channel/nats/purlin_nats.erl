%% The gateway through which NATS clients use channels, and its supervisor. See docs/nats.md.
-module(purlin_nats).
-behaviour(supervisor).

-export([start/1, stop/0, port/0, format_error/1]).
-export([start_link/1, init/1]).
-export_type([settings/0, limits/0, reason/0]).

-include("purlin_nats.hrl").

-define(LIMITS, #{connections => 4096, strangers => 512, subscriptions => 4096, all_subscriptions => 16384,
                  queued_bytes => 64 bsl 20, login_ms => 10000, write_ms => 10000, ping_ms => 120000}).

-type limits() :: #{connections | strangers | subscriptions | all_subscriptions | queued_bytes | login_ms
                    | write_ms | ping_ms => pos_integer()}.
-type settings() :: #{port := inet:port_number(), address => string() | inet:ip_address(), token => binary(),
                      tls => purlin_nats_tls:files(), limits => limits()}.
-type reason() :: unprotected | already_started | inet:posix() | {tls, iodata()} | {bad_option, term()}.

-spec start(settings()) -> ok | {error, reason()}.
start(Settings) ->
    try configure(Settings) of
        #gateway{socket = Socket} = Gateway ->
            purlin_channel_sup:ensure_started(),
            case supervisor:start_child(kernel_safe_sup, #{id => ?MODULE, start => {?MODULE, start_link, [Gateway]},
                                                           restart => temporary, type => supervisor}) of
                {ok, Supervisor} -> ok = gen_tcp:controlling_process(Socket, Supervisor);
                {error, {already_started, _}} -> gen_tcp:close(Socket), {error, already_started}
            end
    catch
        throw:Reason -> {error, Reason}
    end.

%% Clients first get what is queued for them, if they read it at once.
-spec stop() -> ok.
stop() ->
    _ = supervisor:terminate_child(kernel_safe_sup, ?MODULE),
    ok.

%% For a gateway that was started on port 0.
-spec port() -> inet:port_number().
port() ->
    {ok, #{start := {_, _, [#gateway{port = Port}]}}} = supervisor:get_childspec(?MODULE, listener),
    Port.

-spec format_error(reason()) -> iodata().
format_error(unprotected) -> "an address other than loopback needs a token or mutual TLS";
format_error(already_started) -> "this node serves them already";
format_error({tls, Why}) -> Why;
format_error({bad_option, Option}) -> io_lib:format("bad option ~0tp", [Option]);
format_error(Posix) -> inet:format_error(Posix).

configure(#{port := Port} = Settings) ->
    Limits = maps:get(limits, Settings, #{}),
    _ = [throw({bad_option, Option}) || Option <- maps:to_list(Settings), not is_setting(Option)],
    _ = [throw({bad_option, Limit}) || {Name, Value} = Limit <- maps:to_list(Limits),
                                       not (is_map_key(Name, ?LIMITS) andalso is_integer(Value) andalso Value > 0)],
    Address = resolve(maps:get(address, Settings, {127, 0, 0, 1})),
    is_loopback(Address) orelse is_map_key(token, Settings) orelse is_map_key(tls, Settings) orelse throw(unprotected),
    Token = case Settings of #{token := Secret} -> concealed(Secret); _ -> none end,
    Tls = case Settings of #{tls := Files} -> concealed(purlin_nats_tls:options(Files)); _ -> none end,
    Socket = case purlin_nats_listener:listen(Address, Port) of {ok, Open} -> Open; {error, Why} -> throw(Why) end,
    {ok, Bound} = inet:port(Socket),
    #gateway{address = Address, port = Bound, socket = Socket, token = Token, tls = Tls,
             limits = maps:merge(?LIMITS, Limits)}.

concealed(Secret) -> fun() -> Secret end.

is_setting({port, Port}) -> is_integer(Port) andalso Port >= 0 andalso Port =< 65535;
is_setting({address, Address}) -> is_list(Address) orelse inet:is_ip_address(Address);
is_setting({token, Token}) -> is_binary(Token) andalso Token =/= <<>>;
is_setting({tls, #{cert := _, key := _, ca := _}}) -> true;
is_setting({limits, Limits}) -> is_map(Limits);
is_setting(_) -> false.

resolve(Address) when is_tuple(Address) ->
    Address;
resolve(Host) ->
    case inet:getaddr(Host, case lists:member($:, Host) of true -> inet6; false -> inet end) of
        {ok, Address} -> Address;
        {error, Reason} -> throw(Reason)
    end.

is_loopback({First, _, _, _}) -> First =:= 127;
is_loopback(Address) -> Address =:= {0, 0, 0, 0, 0, 0, 0, 1}.

-spec start_link(#gateway{}) -> supervisor:startlink_ret().
start_link(Gateway) -> supervisor:start_link({local, ?MODULE}, ?MODULE, Gateway).

%% A client whose connection fails dials again, so connections are not restarted.
-spec init(#gateway{} | {connections, #gateway{}}) -> {ok, {supervisor:sup_flags(), [supervisor:child_spec()]}}.
init(#gateway{} = Gateway) ->
    Connections = [{local, purlin_nats_connections}, ?MODULE, {connections, Gateway}],
    {ok, {#{strategy => rest_for_one, intensity => 10, period => 1},
          [#{id => connections, start => {supervisor, start_link, Connections}, type => supervisor},
           #{id => listener, start => {purlin_nats_listener, start_link, [Gateway]}}]}};
init({connections, Gateway}) ->
    {ok, {#{strategy => simple_one_for_one},
          [#{id => connection, start => {purlin_nats_connection, start_link, [Gateway]}, restart => temporary,
             shutdown => 5000}]}}.
