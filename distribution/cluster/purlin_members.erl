%% What this node knows of the others: their ports and roles, and why the last attempt to reach one failed.
%% On a node that purlin_cluster started, it also meets every node that its peers know, and reconnects to
%% seeds and members.
-module(purlin_members).
-behaviour(gen_server).

-export([start_link/1, own_port/0, route/1, give_port/2, add_seed/1, connect/1, greet/1, note_failure/2,
         is_expected/1, lend_name/0]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-type role() :: member | client | unmanaged.
-type card() :: #{port := inet:port_number() | undefined, role := role()}.

-record(state, {card :: card(),
                cards = #{} :: #{node() => card()},                % as each node describes itself
                given = #{} :: #{node() => inet:port_number()},    % as the user wrote them; these win
                seeds = [] :: [node()],
                redials = #{} :: #{node() => pid()},
                departed = [] :: [node()],                         % said farewell; each until that is asked
                failures = [] :: [{node(), term()}],
                loans = #{} :: #{reference() => pos_integer()}}).

-define(FIRST_PAUSE_MS, 100).
-define(LONGEST_PAUSE_MS, 5000).
-define(FORGET_AFTER_MS, (10 * 60 * 1000)).
-define(GREETING_MS, 10000).
-define(KEPT_FAILURES, 256).

%% Called by net_kernel, whose life it shares.
-spec start_link(inet:port_number() | undefined) -> ok.
start_link(Port) ->
    case gen_server:start_link({local, ?MODULE}, ?MODULE, Port, []) of
        {ok, _} ->
            ok;
        {error, {already_started, Old}} ->
            Monitor = monitor(process, Old),
            exit(Old, kill),
            receive {'DOWN', Monitor, _, _, _} -> start_link(Port) end
    end.

-spec own_port() -> inet:port_number() | undefined.
own_port() -> call(own_port).

-spec route(node()) -> {given | learnt, inet:port_number()} | unknown.
route(Node) -> call({route, Node}).

-spec give_port(node(), inet:port_number()) -> ok.
give_port(Node, Port) -> call({give_port, Node, Port}).

%% From now on this node dials Node whenever they are not connected.
-spec add_seed(node()) -> ok.
add_seed(Node) -> call({add_seed, Node}).

-spec note_failure(node(), term()) -> ok.
note_failure(Node, Reason) ->
    purlin_cluster_settings:get(role, unmanaged) =:= unmanaged andalso
        purlin_cluster_errors:is_misconfiguration(Reason) andalso
        logger:error("~ts", [purlin_cluster_errors:unreachable(Node, Reason)]),
    call({note_failure, Node, Reason}).

%% Whether Node is one that stays and has not said farewell, so that losing it is a failure. Ask once a loss.
-spec is_expected(node()) -> boolean().
is_expected(Node) ->
    try call({is_expected, Node}) catch exit:_ -> false end.

%% A name for a caller that has none. It is lent again once the borrowing process has exited, so that passing
%% callers do not fill the atom table.
-spec lend_name() -> binary().
lend_name() ->
    iolist_to_binary(["guest-", integer_to_list(erlang:system_info(creation), 36), "-",
                      integer_to_list(call(borrow_number))]).

-spec connect(node()) -> ok | {error, term()}.
connect(Node) ->
    case net_kernel:connect_node(Node) of
        true -> ok;
        false -> {error, call({last_failure, Node})};
        ignored -> {error, not_distributed}
    end.

%% Tells Node about this one, and returns once this one has met all that Node is connected to.
-spec greet(node()) -> ok.
greet(Node) ->
    Cards = roster(Node),
    ok = call({learn, Cards}),
    Dials = [spawn_monitor(fun() -> meet(Other) end) || Other <- maps:keys(Cards) -- [node() | nodes()]],
    _ = [receive {'DOWN', Monitor, _, _, _} -> ok end || {_, Monitor} <- Dials],
    ok.

%% The first try may join one that `global` began before the port was known.
meet(Node) -> connect(Node) =:= ok orelse connect(Node).

roster(Node) ->
    try
        gen_server:call({?MODULE, Node}, {hello, node(), call(card)}, ?GREETING_MS)
    catch
        exit:{noproc, _} -> stock_roster(Node);
        exit:_ -> #{}
    end.

stock_roster(Node) ->
    try maps:from_keys(erpc:call(Node, erlang, nodes, [], ?GREETING_MS), blank_card())
    catch error:{erpc, _} -> #{}
    end.

blank_card() -> #{port => undefined, role => unmanaged}.

call(Request) -> gen_server:call(?MODULE, Request, infinity).

%%% The server

-spec init(inet:port_number() | undefined) -> {ok, #state{}}.
init(Port) ->
    process_flag(trap_exit, true),
    Role = purlin_cluster_settings:get(role, unmanaged),
    Role =:= unmanaged orelse net_kernel:monitor_nodes(true),
    {ok, #state{card = #{port => Port, role => Role}}}.

-spec handle_call(term(), gen_server:from(), #state{}) -> {reply, term(), #state{}}.
handle_call(card, _, #state{card = Card} = State) ->
    {reply, Card, State};
handle_call(own_port, _, #state{card = #{port := Port}} = State) ->
    {reply, Port, State};
handle_call({is_expected, Node}, _, #state{departed = Departed} = State) ->
    {reply, maps:get(role, card_of(Node, State)) =/= client andalso not lists:member(Node, Departed),
     State#state{departed = lists:delete(Node, Departed)}};
handle_call({route, Node}, _, #state{given = Given} = State) ->
    Route = case {Given, card_of(Node, State)} of
                {#{Node := Port}, _} -> {given, Port};
                {_, #{port := undefined}} -> unknown;
                {_, #{port := Port}} -> {learnt, Port}
            end,
    {reply, Route, State};
handle_call({give_port, Node, Port}, _, #state{given = Given} = State) ->
    {reply, ok, State#state{given = Given#{Node => Port}}};
handle_call({add_seed, Node}, _, #state{seeds = Seeds} = State) ->
    {reply, ok, ensure_redial(Node, State#state{seeds = [Node | Seeds]})};
handle_call({hello, Node, Card}, _, #state{card = OwnCard, cards = Cards} = State) ->
    Roster = maps:from_list([{node(), OwnCard} | [{Peer, card_of(Peer, State)} || Peer <- nodes()]]),
    {reply, Roster, State#state{cards = Cards#{Node => Card}}};
handle_call({learn, Heard}, _, #state{cards = Cards} = State) ->
    News = maps:filter(fun(_, Card) -> Card =/= blank_card() end, maps:remove(node(), Heard)),
    {reply, ok, State#state{cards = maps:merge(Cards, News)}};
handle_call({note_failure, Node, Reason}, _, #state{failures = Failures} = State) ->
    Latest = [{Node, Reason} | lists:keydelete(Node, 1, Failures)],
    {reply, ok, State#state{failures = lists:sublist(Latest, ?KEPT_FAILURES)}};
handle_call({last_failure, Node}, _, #state{failures = Failures} = State) ->
    {reply, proplists:get_value(Node, Failures, unknown), State};
handle_call(borrow_number, {Borrower, _}, #state{loans = Loans} = State) ->
    [Number | _] = lists:seq(1, map_size(Loans) + 1) -- maps:values(Loans),
    {reply, Number, State#state{loans = Loans#{monitor(process, Borrower) => Number}}}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast(_Request, State) -> {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info({nodeup, Node}, State) when Node =/= node() ->
    spawn_link(fun() -> greet(Node) end),
    {noreply, State};
handle_info({farewell, Node}, #state{departed = Departed} = State) ->
    {noreply, State#state{departed = lists:sublist([Node | Departed], ?KEPT_FAILURES)}};
handle_info({nodedown, Node}, State) ->
    erlang:send_after(?FORGET_AFTER_MS, self(), {forget, Node}),
    {noreply, ensure_redial(Node, State)};
handle_info({forget, Node}, #state{cards = Cards, redials = Redials} = State) ->
    case lists:member(Node, nodes()) orelse is_map_key(Node, Redials) of
        true -> {noreply, State};
        false -> {noreply, State#state{cards = maps:remove(Node, Cards)}}
    end;
handle_info({'EXIT', Pid, Outcome}, #state{redials = Redials, cards = Cards} = State) ->
    case [Node || {Node, Redial} <- maps:to_list(Redials), Redial =:= Pid] of
        [Node] when Outcome =:= normal ->
            {noreply, ensure_redial(Node, State#state{redials = maps:remove(Node, Redials)})};
        [Node] -> {noreply, State#state{redials = maps:remove(Node, Redials), cards = maps:remove(Node, Cards)}};
        [] -> {noreply, State}
    end;
handle_info({'DOWN', Monitor, _, _, _}, #state{loans = Loans} = State) ->
    {noreply, State#state{loans = maps:remove(Monitor, Loans)}};
handle_info(_Other, State) ->
    {noreply, State}.

card_of(Node, #state{cards = Cards}) -> maps:get(Node, Cards, blank_card()).

ensure_redial(Node, #state{seeds = Seeds, redials = Redials} = State) ->
    IsSeed = lists:member(Node, Seeds),
    IsWanted = IsSeed orelse maps:get(role, card_of(Node, State)) =:= member,
    case IsWanted andalso not is_map_key(Node, Redials) andalso not lists:member(Node, [node() | nodes(connected)]) of
        true ->
            Until = case IsSeed of true -> infinity; false -> purlin_socket:deadline(?FORGET_AFTER_MS) end,
            State#state{redials = Redials#{Node => spawn_link(fun() -> redial(Node, ?FIRST_PAUSE_MS, Until) end)}};
        false ->
            State
    end.

redial(Node, Pause, Until) ->
    timer:sleep(Pause div 2 + purlin_cluster_settings:random_word() rem (Pause div 2)),
    erlang:monotonic_time(millisecond) < Until orelse exit(forgotten),
    connect(Node) =:= ok orelse redial(Node, min(2 * Pause, ?LONGEST_PAUSE_MS), Until).
