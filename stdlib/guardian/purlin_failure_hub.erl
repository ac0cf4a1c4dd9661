%% Where failures that nobody could mend end up: those of actors, channels, forwarders and endpoints, from
%% this node and all that it is connected to.
-module(purlin_failure_hub).
-behaviour(gen_server).

-export([report/1, subscribe/0, unsubscribe/0, latest/0]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).
-export_type([failure/0]).

-type failure() :: #{kind := actor | channel | forwarder | endpoint,
                     actor := pid() | undefined,
                     path := [binary()],
                     reason := term(),
                     restarts := non_neg_integer(),
                     stage := non_neg_integer(),          % how often it has been escalated
                     node := node(),
                     time := integer(),                   % in milliseconds since 1970
                     last_message => term(),
                     endpoint => #{node := node(), address := binary(), transport := tcp | tls},
                     missed => pos_integer(),             % failures before this that a slow subscriber lost
                     atom() => term()}.

-record(state, {latest = [] :: [failure()],
                subscribers = #{} :: #{pid() => {reference(), Missed :: non_neg_integer()}}}).

-define(KEPT, 100).
-define(MAX_PENDING, 10000).

%% Needs `kind` and `reason`, and fills in the rest. It does not wait.
-spec report(#{kind := atom(), reason := term(), atom() => term()}) -> ok.
report(#{kind := Kind, reason := _} = Given) ->
    Defaults = #{actor => undefined, restarts => 0, stage => 0, node => node(),
                 time => erlang:system_time(millisecond)},
    Path = [to_binary(Step) || Step <- maps:get(path, Given, [Kind])],
    gen_server:cast(hub(), {local, maps:merge(Defaults, Given#{path => Path})}).

%% The caller then receives `{purlin_failure, Failure}`.
-spec subscribe() -> ok.
subscribe() -> gen_server:call(hub(), subscribe, infinity).

-spec unsubscribe() -> ok.
unsubscribe() -> gen_server:call(hub(), unsubscribe, infinity).

%% Newest first.
-spec latest() -> [failure()].
latest() -> gen_server:call(hub(), latest, infinity).

%% It has no supervisor, as supervisors report to it even while they are being shut down.
hub() ->
    case whereis(?MODULE) of
        undefined ->
            case gen_server:start({local, ?MODULE}, ?MODULE, [], []) of
                {ok, Pid} -> Pid;
                {error, {already_started, Pid}} -> Pid
            end;
        Pid ->
            Pid
    end.

to_binary(Step) when is_binary(Step) -> Step;
to_binary(Step) when is_atom(Step) -> atom_to_binary(Step);
to_binary(Step) -> unicode:characters_to_binary(io_lib:format("~0tp", [Step])).

-spec init([]) -> {ok, #state{}}.
init([]) ->
    group_leader(whereis(init), self()),  % or it would end with the application that happened to start it
    {ok, #state{}}.

-spec handle_call(subscribe | unsubscribe | latest, gen_server:from(), #state{}) -> {reply, term(), #state{}}.
handle_call(subscribe, {Pid, _}, #state{subscribers = Subscribers} = State) when not is_map_key(Pid, Subscribers) ->
    {reply, ok, State#state{subscribers = Subscribers#{Pid => {monitor(process, Pid), 0}}}};
handle_call(subscribe, _, State) ->
    {reply, ok, State};
handle_call(unsubscribe, {Pid, _}, State) ->
    {reply, ok, drop(Pid, State)};
handle_call(latest, _, #state{latest = Latest} = State) ->
    {reply, Latest, State}.

-spec handle_cast({local | remote, failure()}, #state{}) -> {noreply, #state{}}.
handle_cast({local, Failure}, State) ->
    _ = [erlang:send({?MODULE, Node}, {'$gen_cast', {remote, Failure}}, [noconnect, nosuspend]) || Node <- nodes()],
    handle_cast({remote, Failure}, State);
handle_cast({remote, Failure}, #state{latest = Latest, subscribers = Subscribers}) ->
    {noreply, #state{latest = lists:sublist([Failure | Latest], ?KEPT),
                     subscribers = maps:map(fun(Pid, Subscription) -> offer(Pid, Subscription, Failure) end,
                                            Subscribers)}}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info({'DOWN', _, process, Pid, _}, State) -> {noreply, drop(Pid, State)};
handle_info(_Other, State) -> {noreply, State}.

offer(Pid, {Monitor, Missed}, Failure) ->
    case process_info(Pid, message_queue_len) of
        {_, Pending} when Pending >= ?MAX_PENDING -> {Monitor, Missed + 1};
        _ when Missed =:= 0 -> Pid ! {purlin_failure, Failure}, {Monitor, 0};
        _ -> Pid ! {purlin_failure, Failure#{missed => Missed}}, {Monitor, 0}
    end.

drop(Pid, #state{subscribers = Subscribers} = State) ->
    case maps:take(Pid, Subscribers) of
        {{Monitor, _}, Rest} -> demonitor(Monitor, [flush]), State#state{subscribers = Rest};
        error -> State
    end.
