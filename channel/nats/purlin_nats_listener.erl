%% Accepts NATS clients, and bounds their number. A stranger is one that has not logged in; when there are too
%% many the oldest is cut off, so that idle sockets cannot lock clients out.
-module(purlin_nats_listener).

-export([listen/2, start_link/1, welcome/0]).
-export([init/1]).

-include("purlin_nats.hrl").

-define(READ_BYTES, (64 bsl 10)).
-define(RETRY_MS, 100).

-record(state, {
    socket :: gen_tcp:socket(),
    limits :: purlin_nats:limits(),
    connections = 0 :: non_neg_integer(),
    %% Oldest first.
    strangers = [] :: [pid()]
}).

-spec listen(inet:ip_address(), inet:port_number()) -> {ok, gen_tcp:socket()} | {error, inet:posix() | system_limit}.
listen(Address, Port) ->
    gen_tcp:listen(Port, [binary, {ip, Address}, {active, false}, {reuseaddr, true}, {nodelay, true}, {backlog, 1024},
                          {buffer, ?READ_BYTES}, {exit_on_close, false}]).

-spec start_link(#gateway{}) -> {ok, pid()}.
start_link(Gateway) -> {ok, proc_lib:spawn_link(?MODULE, init, [Gateway])}.

%% For a connection whose client has logged in.
-spec welcome() -> ok.
welcome() ->
    _ = [Listener ! {welcome, self()} || Listener <- [whereis(?MODULE)], is_pid(Listener)],
    ok.

-spec init(#gateway{}) -> no_return().
init(#gateway{socket = Socket, limits = Limits}) ->
    register(?MODULE, self()),
    accept(lists:foldl(fun watch/2, #state{socket = Socket, limits = Limits}, survivors())).

survivors() -> [Pid || {_, Pid, _, _} <- supervisor:which_children(purlin_nats_connections)].

watch(Connection, #state{connections = Count} = State) ->
    _ = monitor(process, Connection),
    State#state{connections = Count + 1}.

accept(#state{socket = Socket} = State) ->
    case gen_tcp:accept(Socket) of
        {ok, Client} ->
            accept(admit(Client, catch_up(State)));
        {error, closed} ->
            exit(closed);
        {error, _OutOfDescriptors} ->
            timer:sleep(?RETRY_MS),
            accept(cut_off_strangers(length(State#state.strangers) div 2, catch_up(State)))
    end.

catch_up(#state{connections = Count, strangers = Strangers} = State) ->
    receive
        {welcome, Pid} ->
            catch_up(State#state{strangers = lists:delete(Pid, Strangers)});
        {'DOWN', _, process, Pid, _} ->
            catch_up(State#state{connections = Count - 1, strangers = lists:delete(Pid, Strangers)})
    after 0 ->
        State
    end.

admit(Client, #state{limits = #{connections := Most, strangers := MostStrangers}} = State) ->
    Kept = cut_off_strangers(MostStrangers - 1, State),
    #state{connections = Count, strangers = Strangers} = Kept,
    {ok, Connection} = supervisor:start_child(purlin_nats_connections, []),
    purlin_nats_connection:serve(Connection, Client, case Count < Most of true -> room; false -> full end),
    watch(Connection, Kept#state{strangers = Strangers ++ [Connection]}).

cut_off_strangers(Keep, #state{strangers = [Oldest | Rest] = Strangers} = State) when length(Strangers) > Keep ->
    purlin_nats_connection:evict(Oldest),
    cut_off_strangers(Keep, State#state{strangers = Rest});
cut_off_strangers(_Keep, State) ->
    State.
