%% A rank's variables: the user's, and those by which torchrun tells a program its place in the job.
-module(purlin_job_environment).

-export([of_node/2, of_rank/3, rendezvous/3]).
-export_type([variables/0]).

-type variables() :: [{binary(), binary()}].

%% What all ranks on this node have in common.
-spec of_node(purlin_job_spec:spec(), purlin_job_spec:share()) -> variables().
of_node(#{id := Id, ranks := Total, env := Changes, max_restarts := MaxRestarts} = Spec,
        #{ranks := Ranks, group := Group, groups := Groups}) ->
    Base = case Spec of #{base_env := node} -> purlin_job_os:environment(); #{base_env := Given} -> Given end,
    Users = change([{<<"PURLIN_COOKIE">>, false} | Changes], fill([{<<"PYTHONUNBUFFERED">>, <<"1">>}], Base)),
    change([{<<"WORLD_SIZE">>, Total}, {<<"ROLE_WORLD_SIZE">>, Total}, {<<"LOCAL_WORLD_SIZE">>, length(Ranks)},
            {<<"GROUP_RANK">>, Group}, {<<"NODE_RANK">>, Group}, {<<"GROUP_WORLD_SIZE">>, Groups},
            {<<"PURLIN_JOB_ID">>, Id}, {<<"TORCHELASTIC_RUN_ID">>, Id}, {<<"TORCHELASTIC_MAX_RESTARTS">>, MaxRestarts}],
           Users).

-spec of_rank(#{rank | local_rank | restarts := non_neg_integer()}, Rendezvous :: variables(), variables()) ->
    variables().
of_rank(#{rank := Rank, local_rank := Local, restarts := Restarts}, Rendezvous, Common) ->
    change([{<<"RANK">>, Rank}, {<<"ROLE_RANK">>, Rank}, {<<"LOCAL_RANK">>, Local},
            {<<"PURLIN_RESTART_COUNT">>, Restarts}, {<<"TORCHELASTIC_RESTART_COUNT">>, Restarts}],
           fill(Rendezvous, Common)).

%% On the node of rank 0: where the ranks are to meet. Unless the user chose it, the port is not the last one.
-spec rendezvous(purlin_job_spec:spec(), Last :: variables(), Common :: variables()) -> variables().
rendezvous(#{nodes := Nodes}, Last, Common) ->
    Chosen = [{<<"MASTER_ADDR">>, list_to_binary(own_address(Nodes -- [node()]))} | fresh_port(Last, 10)],
    [{Name, proplists:get_value(Name, Common, Value)} || {Name, Value} <- Chosen].

fresh_port(Last, Tries) ->
    Found = [{<<"MASTER_PORT">>, integer_to_binary(Port)} || {ok, Port} <- [purlin_job_os:free_port()]],
    case Found -- Last of [] when Tries > 1 -> fresh_port(Last, Tries - 1); _ -> Found end.

own_address(Others) ->
    Host = case is_alive() of true -> purlin_job_spec:host_of(node()); false -> "127.0.0.1" end,
    %% A name that means loopback here is of no use to another machine.
    Better = [inet:ntoa(Source) || Others =/= [], {ok, {127, _, _, _}} <- [purlin_socket:resolve(Host)],
                                   Other <- Others, {ok, IP} <- [purlin_socket:resolve(purlin_job_spec:host_of(Other))],
                                   element(1, IP) =/= 127, {ok, Source} <- [purlin_socket:source_toward(IP)]],
    hd(Better ++ [Host]).

fill(Defaults, Variables) ->
    Variables ++ [Default || {Name, _} = Default <- Defaults, not lists:keymember(Name, 1, Variables)].

change(Changes, Variables) -> lists:foldl(fun set/2, Variables, Changes).

set({Name, false}, Variables) -> [Variable || {Other, _} = Variable <- Variables, Other =/= Name];
set({Name, Number}, Variables) when is_integer(Number) -> set({Name, integer_to_binary(Number)}, Variables);
set({Name, _} = Variable, Variables) -> lists:keystore(Name, 1, Variables, Variable).
