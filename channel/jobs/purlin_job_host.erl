%% The process manager of one job on one node. It owns the ranks' captures and the log files, and stops the
%% ranks when the client says so, dies or stays silent for too long.
-module(purlin_job_host).
-behaviour(gen_server).

-export([start/3, instruct/2, recent/3, release/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2]).

-include("purlin_job.hrl").

%% The unacknowledged output of a whole job, shared out among its ranks.
-define(JOB_WINDOW_BYTES, (32 bsl 20)).
-define(MIN_WINDOW_BYTES, (32 bsl 10)).
-define(MAX_WINDOW_BYTES, (1 bsl 20)).
-define(CALL_MS, 5000).
-define(RELEASE_MS, 1000).

-record(state, {
    spec :: purlin_job_spec:spec(),
    client :: pid(),
    ranks :: [non_neg_integer()],
    phase = ready :: ready | running | stopping | released,
    captures = #{} :: #{non_neg_integer() => purlin_log_capture:capture()},
    files = none :: none | purlin_log_capture:files(),
    socket_folder = none :: none | binary(),
    silent_ticks = 0 :: non_neg_integer()
}).

%% No rank starts until the host is instructed to `run`, so that a job starts on all its nodes or on none.
-spec start(purlin_job_spec:spec(), Client :: pid(), Ranks :: [non_neg_integer()]) ->
    {pid(), Hostname :: binary(), Notices :: [binary()]}.
start(Spec, Client, Ranks) ->
    {ok, Host} = gen_server:start(?MODULE, #state{spec = Spec, client = Client, ranks = Ranks}, []),
    {Host, purlin_log_capture:hostname(), gen_server:call(Host, prepare, infinity)}.

%% Repeated at every tick, so it is also the client's heartbeat, and survives a cut link.
-spec instruct(pid(), run | stop) -> ok.
instruct(Host, Instruction) ->
    _ = erlang:send(Host, {instruction, Instruction}, [nosuspend]),
    ok.

-spec recent(pid(), non_neg_integer(), purlin_job:stream()) -> {ok, binary()} | unreachable.
recent(Host, Rank, Stream) ->
    try gen_server:call(Host, {recent, Rank, Stream}, ?CALL_MS) catch exit:_ -> unreachable end.

%% Ends the hosts of a job whose ranks have all exited, and waits briefly for them to tidy up.
-spec release([pid()]) -> ok.
release(Hosts) ->
    Deadline = {abs, erlang:monotonic_time(millisecond) + ?RELEASE_MS},
    Requests = [gen_server:send_request(Host, release) || Host <- Hosts],
    lists:foreach(fun(Request) -> gen_server:receive_response(Request, Deadline) end, Requests).

-spec init(#state{}) -> {ok, #state{}}.
init(#state{client = Client} = State) ->
    group_leader(whereis(init), self()),
    _ = monitor(process, Client),
    erlang:send_after(?TICK_MS, self(), tick),
    {ok, State}.

-spec handle_call(term(), gen_server:from(), #state{}) -> {reply, term(), #state{}}.
handle_call(prepare, _From, #state{spec = Spec} = State) ->
    {Folder, FolderNotices} = or_notice(purlin_log_capture:make_private_folder(), "ranks get no log socket: "),
    {Files, FileNotices} = or_notice(open_files(Spec), ""),
    {reply, FolderNotices ++ FileNotices, State#state{socket_folder = Folder, files = Files}};
handle_call({recent, Rank, Stream}, _From, #state{captures = Captures} = State) ->
    Lines = case Captures of #{Rank := Capture} -> purlin_log_capture:recent(Capture, Stream); _ -> <<>> end,
    {reply, {ok, Lines}, State};
handle_call(release, _From, State) ->
    {reply, ok, tidy(stop(State))}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast(_Request, State) -> {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {stop, term(), #state{}}.
handle_info({instruction, Instruction}, #state{phase = Phase} = State) when Phase =/= released ->
    Running = run(State#state{silent_ticks = 0}),
    {noreply, case Instruction of run -> Running; stop -> stop(Running) end};
handle_info(tick, #state{phase = Phase, spec = Spec, silent_ticks = Silent} = State) when Phase =/= released ->
    case Silent >= purlin_job_spec:patience_ticks(Spec) of
        true ->
            {noreply, abandon(State)};
        false ->
            _ = erlang:send(State#state.client, {host_alive, node()}, [noconnect, nosuspend]),
            erlang:send_after(?TICK_MS, self(), tick),
            {noreply, State#state{silent_ticks = Silent + 1}}
    end;
handle_info({'DOWN', _, process, _Client, Reason}, State) when Reason =/= noconnection ->
    {noreply, abandon(State)};
handle_info(node_draining, State) ->
    {noreply, stop(State)};
handle_info(kill, State) ->
    signal(kill, State),
    {noreply, State};
handle_info(retire, State) ->
    {stop, normal, State};
handle_info({forwarder_failed, Reason}, State) ->
    {stop, {forwarder_failed, Reason}, State};
handle_info(_Other, State) ->
    {noreply, State}.

-spec terminate(term(), #state{}) -> ok.
terminate(_Reason, State) ->
    signal(kill, State),
    _ = tidy(State),
    ok.

or_notice({ok, Value}, _Preface) -> {Value, []};
or_notice({error, Why}, Preface) -> {none, [iolist_to_binary([Preface, Why])]}.

open_files(#{log_dir := none}) ->
    {ok, none};
open_files(#{log_dir := Folder, name := Name, id := Id, log_max_size := MaxSize, log_keep := Keep}) ->
    Safe = <<<<(case Byte of $/ -> $_; _ -> Byte end)>> || <<Byte>> <= Name>>,
    %% Two nodes of one job may share a machine and the folder.
    Node = integer_to_binary(erlang:phash2(node(), 1 bsl 20), 36),
    Stem = iolist_to_binary([Folder, $/, Safe, $_, purlin_log_capture:hostname(), $_, Id, $-, string:lowercase(Node)]),
    purlin_log_capture:open_files(Stem, MaxSize, Keep).

run(#state{phase = ready, ranks = Ranks} = State) ->
    State#state{phase = running, captures = maps:from_list([{Rank, start_rank(Rank, State)} || Rank <- Ranks])};
run(State) ->
    State.

start_rank(Rank, #state{spec = #{id := Id, name := Name, ranks := Total} = Spec, client = Client} = State) ->
    Number = integer_to_binary(Rank),
    Capture = purlin_log_capture:start(Spec#{
        env := environment(Rank, State),
        socket => case State#state.socket_folder of none -> <<>>; Dir -> <<Dir/binary, $/, Number/binary>> end,
        files => State#state.files,
        file_label => <<$[, Number/binary, "] ">>,
        window => max(?MIN_WINDOW_BYTES, min(?MAX_WINDOW_BYTES, ?JOB_WINDOW_BYTES div Total)),
        tee => persistent_term:get(purlin_tee, false)
    }),
    Plan = #{job => Id, rank => Rank, capture => Capture, client => Client, host => self()},
    purlin_channel_sup:start_forwarder([Name, Number], fun() -> purlin_log_forwarder:start_link(Plan) end),
    Capture.

environment(Rank, #state{spec = #{env := Changes, ranks := Total}, ranks = [First | _]}) ->
    [{<<"PURLIN_COOKIE">>, false}]
    ++ [{<<"PYTHONUNBUFFERED">>, <<"1">>} || os:getenv("PYTHONUNBUFFERED") =:= false]
    ++ Changes
    ++ [{Name, integer_to_binary(Value)}
        || {Name, Value} <- [{<<"RANK">>, Rank}, {<<"WORLD_SIZE">>, Total}, {<<"LOCAL_RANK">>, Rank - First}]].

stop(#state{phase = running} = State) ->
    signal(term, State),
    erlang:send_after(?KILL_DELAY_MS, self(), kill),
    State#state{phase = stopping};
stop(State) ->
    State.

%% The pipes stay open until the ranks have had their time, so that their last words reach the files.
abandon(State) ->
    erlang:send_after(?KILL_DELAY_MS + ?TICK_MS, self(), retire),
    (stop(State))#state{phase = released}.

%% The host itself stays until the SIGKILL for whatever the ranks left behind.
tidy(#state{captures = Captures, files = Files, socket_folder = Folder} = State) ->
    lists:foreach(fun purlin_log_capture:close/1, maps:values(Captures)),
    _ = Files =/= none andalso purlin_log_capture:close_files(Files),
    _ = Folder =/= none andalso prim_file:del_dir(Folder),
    abandon(State#state{files = none, socket_folder = none}).

signal(Signal, #state{captures = Captures}) ->
    lists:foreach(fun(Capture) -> purlin_log_capture:signal(Capture, Signal) end, maps:values(Captures)).
