%% Tells a process that serves a job when the job's launcher is lost: after a silence, unless the launcher has
%% said that it is paused. A stopped process can say nothing more, but its sockets last exactly as long as it does.
%% So a paused launcher leaves a port open, and its silence counts from when a connection to that ends.
-module(purlin_job_watch).

-export([open_lifeline/0, close_lifeline/1, pause_of/1]).
-export([new/1, heard/2, tick/1, stop/1]).
-export_type([lifeline/0, pause/0, watch/0]).

-define(CONNECT_MS, 1000).

-opaque lifeline() :: {purlin_socket:socket() | none, pause()}.
-type pause() :: false | unreachable | {inet:ip_address(), inet:port_number()}.

-record(watch, {patience :: pos_integer(), silent = 0 :: non_neg_integer(), holder = none :: {pause(), pid()} | none}).
-opaque watch() :: #watch{}.

%%% In the launcher

%% Nothing is ever accepted or read from it.
-spec open_lifeline() -> lifeline().
open_lifeline() ->
    try
        true = is_alive(),
        {ok, IP} = purlin_socket:resolve(purlin_job_spec:host_of(node())),
        {ok, Socket} = purlin_socket:listen(IP, 0),
        {ok, Address} = purlin_socket:address(Socket, local),
        {Socket, Address}
    catch
        error:{badmatch, _} -> {none, unreachable}
    end.

-spec close_lifeline(lifeline() | none) -> ok.
close_lifeline({Socket, _}) when Socket =/= none -> purlin_socket:close(Socket);
close_lifeline(_) -> ok.

-spec pause_of(lifeline() | none) -> pause().
pause_of({_, Pause}) -> Pause;
pause_of(none) -> false.

%%% On its nodes

-spec new(#{patience := non_neg_integer(), _ => _}) -> watch().
new(Spec) -> #watch{patience = purlin_job_spec:patience_ticks(Spec)}.

-spec heard(pause(), watch()) -> watch().
heard(Pause, #watch{holder = {Pause, _}} = Watch) ->
    Watch#watch{silent = 0};
heard(Pause, Watch) ->
    stop(Watch),
    Watch#watch{silent = 0, holder = case Pause of false -> none; _ -> {Pause, hold(Pause)} end}.

-spec tick(watch()) -> watch() | lost.
tick(#watch{silent = Silent, patience = Patience, holder = Holder} = Watch) ->
    case Holder =/= none andalso is_process_alive(element(2, Holder)) of
        true -> Watch;
        false when Silent >= Patience -> lost;
        false -> Watch#watch{silent = Silent + 1}
    end.

-spec stop(watch()) -> ok.
stop(#watch{holder = {_, Holder}}) ->
    unlink(Holder),
    exit(Holder, kill),
    ok;
stop(_Watch) ->
    ok.

%% The process lives as long as the lifeline does. If that cannot be reached, the pause has no bound.
hold(Pause) ->
    Owner = self(),
    Holder = spawn_link(fun() ->
        Tried = connect(Pause),
        Owner ! {self(), tried},
        case Tried of {ok, Socket} -> purlin_socket:await_close(Socket); _ -> timer:sleep(infinity) end
    end),
    receive {Holder, tried} -> Holder end.

connect({IP, Port}) -> purlin_socket:connect(IP, Port, purlin_socket:deadline(?CONNECT_MS));
connect(unreachable) -> unreachable.
