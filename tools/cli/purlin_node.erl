%% `purlin node`: says when it is ready, and turns SIGTERM and SIGINT into an orderly stop.
-module(purlin_node).
-behaviour(gen_event).

-export([start/1]).
-export([init/1, handle_event/2, handle_call/2]).

-spec start([tee | plain]) -> ok.
start([Output]) ->
    persistent_term:put(purlin_tee, Output =:= tee),
    _ = [start_store(binary:decode_hex(list_to_binary(Hex))) || {ok, [[Hex]]} <- [init:get_argument(purlin_data)]],
    _ = [purlin_nats_command:start(Words) || {ok, [Words]} <- [init:get_argument(purlin_nats)]],
    _ = [purlin_metrics_server:start(Words) || {ok, [Words]} <- [init:get_argument(purlin_metrics)]],
    ok = gen_event:swap_handler(erl_signal_server, {erl_signal_handler, []}, {?MODULE, []}),
    io:put_chars(["ready ", atom_to_list(node()), $\n]),
    %% It remembers the homes of durable channels for the clients that come and go.
    purlin_channel_sup:ensure_started().

start_store(Folder) ->
    case purlin_channel:start_store(Folder) of ok -> ok; {error, Why} -> purlin_request:fail(Why) end.

-spec init(term()) -> {ok, running}.
init(_Swapped) -> {ok, running}.

-spec handle_event(atom(), running | stopping) -> {ok, running | stopping}.
handle_event(Signal, running) when Signal =:= sigterm; Signal =:= sigint ->
    _ = spawn(fun() -> try purlin_job:drain(), purlin_channel_sup:drain() after init:stop() end end),
    {ok, stopping};
handle_event(Signal, _State) when Signal =:= sigint; Signal =:= sigquit ->
    halt(1);
handle_event(_Signal, State) ->
    {ok, State}.

-spec handle_call(term(), State) -> {ok, ok, State}.
handle_call(_Request, State) -> {ok, ok, State}.
