%% The client's view of a job's hosts: starting them, what each said of itself, and when it was last heard.
-module(purlin_job_hosts).

-export([start/1, notices/1, rendezvous/1, place/2, ranks_on/2, pids/1, heard/3, silent_since/2, forget/2]).
-export_type([hosts/0, place/0]).

-define(START_MS, 30000).

-type place() :: #{node := node(), pid := pid(), hostname := binary(), directory := binary(), _ => _}.

-record(hosts, {
    %% In the order of their ranks.
    order :: [node()],
    places :: #{node() => place()},
    %% In ticks, for those that are not lost.
    heard :: #{node() => non_neg_integer()}
}).

-opaque hosts() :: #hosts{}.

%% The caller is their client. It gets {{host_down, Node}, _, process, _, Reason} for each.
-spec start(purlin_job_spec:spec()) -> {ok, hosts(), #{purlin_job:rank() => node()}} | {error, {node(), term()}}.
start(Spec) ->
    Requests =
        [{Node, Share, request(Node, [Spec, self(), Share])} || {Node, Share} <- purlin_job_spec:placement(Spec)],
    Answers = [{Node, Share, Await()} || {Node, Share, Await} <- Requests],
    case [{Node, Why} || {Node, _, {error, Why}} <- Answers] of
        [] ->
            _ = [monitor(process, Pid, [{tag, {host_down, Node}}]) || {Node, _, #{pid := Pid}} <- Answers],
            Order = [Node || {Node, _, _} <- Answers],
            Places = [{Node, Greeting#{node => Node, ranks => Ranks}}
                      || {Node, #{ranks := Ranks}, Greeting} <- Answers],
            {ok, #hosts{order = Order, places = maps:from_list(Places), heard = maps:from_keys(Order, 0)},
             maps:from_list([{Rank, Node} || {Node, #{ranks := Ranks}, _} <- Answers, Rank <- Ranks])};
        [Failure | _] ->
            {error, Failure}
    end.

request(Node, Arguments) when Node =:= node() ->
    fun() -> apply(purlin_job_host, start, Arguments) end;
request(Node, Arguments) ->
    Request = erpc:send_request(Node, purlin_job_host, start, Arguments),
    fun() ->
        try
            erpc:receive_response(Request, ?START_MS)
        catch
            error:{erpc, Why} -> {error, Why};
            error:{exception, undef, _} -> {error, not_a_purlin_node};
            _:Why -> {error, Why}
        end
    end.

-spec notices(hosts()) -> [{node(), binary()}].
notices(#hosts{order = Order} = Hosts) -> [{Node, Text} || Node <- Order, Text <- map_get(notices, place(Node, Hosts))].

-spec rendezvous(hosts()) -> purlin_job_environment:variables().
rendezvous(#hosts{order = [First | _]} = Hosts) -> map_get(rendezvous, place(First, Hosts)).

-spec place(node(), hosts()) -> place().
place(Node, #hosts{places = Places}) -> map_get(Node, Places).

%% None once the node is forgotten.
-spec ranks_on(node(), hosts()) -> [purlin_job:rank()].
ranks_on(Node, #hosts{heard = Heard} = Hosts) when is_map_key(Node, Heard) -> map_get(ranks, place(Node, Hosts));
ranks_on(_Node, _Hosts) -> [].

-spec pids(hosts()) -> [pid()].
pids(#hosts{heard = Heard} = Hosts) -> [map_get(pid, place(Node, Hosts)) || Node <- maps:keys(Heard)].

-spec heard(node(), Tick :: non_neg_integer(), hosts()) -> hosts().
heard(Node, Tick, #hosts{heard = Heard} = Hosts) when map_get(Node, Heard) < Tick ->
    Hosts#hosts{heard = Heard#{Node := Tick}};
heard(_Node, _Tick, Hosts) ->
    Hosts.

-spec silent_since(Tick :: integer(), hosts()) -> [node()].
silent_since(Tick, #hosts{heard = Heard}) -> [Node || {Node, Last} <- maps:to_list(Heard), Last < Tick].

-spec forget(node(), hosts()) -> hosts().
forget(Node, #hosts{heard = Heard} = Hosts) -> Hosts#hosts{heard = maps:remove(Node, Heard)}.
