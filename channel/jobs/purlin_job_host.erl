%% The process manager of one job on one node. It owns the ranks' captures and the log files, keeps the ranks as
%% the client's instruction says, and stops them when the client dies or stays silent for too long.
%%
%% To the client:
%%   {host_alive, Node}
%%   {rendezvous, Restarts, Variables}   from rank 0's host, while the ranks are recalled: where they meet next
%%   {host_gave_up, Node}                it lost the client, and the ranks' events are gone
-module(purlin_job_host).
-behaviour(gen_server).

-export([start/3, instruct/2, insist/2, recent/3, input/1, release/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2]).
-export_type([instruction/0, greeting/0]).

-include("purlin_job.hrl").

%% The unacknowledged output of a whole job, shared out among its ranks.
-define(JOB_WINDOW_BYTES, (32 bsl 20)).
-define(MIN_WINDOW_BYTES, (32 bsl 10)).
-define(MAX_WINDOW_BYTES, (1 bsl 20)).
%% With no network to keep busy, it is faster to stay within the processor's cache.
-define(LOCAL_WINDOW_BYTES, (256 bsl 10)).
-define(CALL_MS, 5000).
-define(RELEASE_MS, 1000).

%% The whole of what the client wants, so that one that is lost or repeated does no harm. `recall` stops the ranks
%% for a restart. `restarts` and `signals` count from the job's start.
-type instruction() :: #{mode := run | recall | stop,
                         restarts := non_neg_integer() | #{purlin_job:rank() => pos_integer()},
                         rendezvous := purlin_job_environment:variables(),
                         signals := #{sigusr1 | sigusr2 => pos_integer()},
                         pause := purlin_job_watch:pause()}.
-type greeting() :: #{pid := pid(), hostname := binary(), directory := binary(), notices := [binary()],
                      rendezvous := purlin_job_environment:variables()}.

-record(state, {
    spec :: purlin_job_spec:spec(),
    client :: pid(),
    share :: purlin_job_spec:share(),
    environment :: purlin_job_environment:variables(),
    watch :: purlin_job_watch:watch(),
    phase = running :: running | recalling | stopping | released | gave_up | gone,
    obeyed = #{restarts => none, signals => #{}, pause => false} :: map(),
    captures = #{} :: #{purlin_job:rank() => purlin_log_capture:capture()},
    input = none :: pid() | none,
    files = none :: none | purlin_log_capture:files(),
    socket_folder = none :: none | binary(),
    kill_timer = none :: reference() | none
}).

%% No rank starts until the host is instructed, so that a job starts on all its nodes or on none.
-spec start(purlin_job_spec:spec(), Client :: pid(), purlin_job_spec:share()) -> greeting().
start(Spec, Client, Share) ->
    State = #state{spec = Spec, client = Client, share = Share, watch = purlin_job_watch:new(Spec),
                   environment = purlin_job_environment:of_node(Spec, Share)},
    {ok, Host} = gen_server:start(?MODULE, State, []),
    gen_server:call(Host, prepare, infinity).

%% Repeated at every tick, so it is also the client's heartbeat, and survives a cut link.
-spec instruct(pid(), instruction()) -> ok.
instruct(Host, #{pause := Pause} = Instruction) ->
    _ = erlang:send(Host, {instruction, Instruction}, [nosuspend | [noconnect || Pause =/= false]]),
    ok.

%% The same, waiting a while for the hosts to obey.
-spec insist([pid()], instruction()) -> ok.
insist(Hosts, Instruction) -> call_all(Hosts, {instruction, Instruction}, ?CALL_MS).

-spec recent(pid(), purlin_job:rank(), purlin_job:stream()) -> purlin_log_capture:recent().
recent(Host, Rank, Stream) ->
    try gen_server:call(Host, {recent, Rank, Stream}, ?CALL_MS) catch exit:_Unreachable -> [] end.

%% The purlin_job_input of the rank that takes stdin.
-spec input(pid()) -> pid() | none.
input(Host) -> try gen_server:call(Host, input, infinity) catch exit:_Unreachable -> none end.

%% Ends the hosts of a job whose ranks have all exited, and waits briefly for them to tidy up.
-spec release([pid()]) -> ok.
release(Hosts) -> call_all(Hosts, release, ?RELEASE_MS).

call_all(Hosts, Request, Milliseconds) ->
    Deadline = {abs, erlang:monotonic_time(millisecond) + Milliseconds},
    Requests = [gen_server:send_request(Host, Request) || Host <- Hosts],
    lists:foreach(fun(Pending) -> gen_server:receive_response(Pending, Deadline) end, Requests).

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
    {reply, #{pid => self(), hostname => purlin_log_capture:hostname(), directory => directory(Spec),
              notices => FolderNotices ++ FileNotices, rendezvous => rendezvous([], State)},
     State#state{socket_folder = Folder, files = Files}};
handle_call({instruction, Instruction}, _From, State) ->
    {reply, ok, obey(Instruction, State)};
handle_call({recent, Rank, Stream}, _From, #state{captures = Captures} = State) ->
    {reply, case Captures of #{Rank := Capture} -> purlin_log_capture:recent(Capture, Stream); _ -> [] end, State};
handle_call(input, _From, State) ->
    {reply, State#state.input, State};
handle_call(release, _From, State) ->
    {reply, ok, tidy(leave(released, State))}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast(_Request, State) -> {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {noreply, #state{}, hibernate} | {stop, term(), #state{}}.
handle_info({instruction, Instruction}, State) ->
    {noreply, obey(Instruction, State)};
handle_info(tick, #state{phase = Phase} = State) when Phase =:= running; Phase =:= recalling; Phase =:= stopping ->
    case purlin_job_watch:tick(State#state.watch) of
        lost ->
            {noreply, give_up(State)};
        Watch ->
            tell({host_alive, node()}, State),
            erlang:send_after(?TICK_MS, self(), tick),
            {noreply, State#state{watch = Watch}}
    end;
handle_info({'DOWN', _, process, _Client, Reason}, State) when Reason =/= noconnection ->
    {noreply, leave(released, State)};
handle_info(node_draining, #state{phase = Phase} = State) when Phase =:= running; Phase =:= recalling ->
    {noreply, halt_ranks(draining, State)};
handle_info({timeout, Timer, kill}, #state{kill_timer = Timer} = State) ->
    signal(sigkill, State),
    {noreply, State};
handle_info(retire, #state{phase = gave_up} = State) ->
    %% It stays, to tell a launcher that comes back much later.
    purlin_channel_sup:retire(?KEPT_FINISHED),
    {noreply, (tidy(State))#state{phase = gone, captures = #{}, environment = []}, hibernate};
handle_info(retire, State) ->
    {stop, normal, State};
handle_info({forwarder_failed, Reason}, State) ->
    {stop, {forwarder_failed, Reason}, State};
handle_info(_Other, State) ->
    {noreply, State}.

-spec terminate(term(), #state{}) -> ok.
terminate(_Reason, State) ->
    signal(sigkill, State),
    _ = tidy(State),
    ok.

tell(Message, #state{client = Client}) ->
    _ = erlang:send(Client, Message, [noconnect, nosuspend]),
    ok.

%%% Preparing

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

directory(#{directory := <<$/, _/binary>> = Absolute}) -> Absolute;
directory(#{directory := <<>>}) -> purlin_job_os:working_directory();
directory(#{directory := Relative}) -> <<(purlin_job_os:working_directory())/binary, $/, Relative/binary>>.

rendezvous(Last, #state{share = #{group := 0}, spec = Spec, environment = Environment}) ->
    purlin_job_environment:rendezvous(Spec, Last, Environment);
rendezvous(_Last, _State) ->
    [].

%%% Obeying

obey(_Instruction, #state{phase = gone} = State) ->
    tell({host_gave_up, node()}, State),
    State;
obey(_Instruction, #state{phase = Phase} = State) when Phase =:= released; Phase =:= gave_up ->
    State;
obey(#{mode := Mode, pause := Pause, signals := Signals} = Instruction, #state{obeyed = Obeyed} = Before) ->
    State = run_ranks(Instruction, Before),
    _ = [signal(Signal, State) || {Signal, Count} <- maps:to_list(Signals),
                                  _ <- lists:seq(1, Count - maps:get(Signal, map_get(signals, Obeyed), 0))],
    _ = Pause =:= map_get(pause, Obeyed) orelse signal(case Pause of false -> sigcont; _ -> sigstop end, State),
    Heard = State#state{obeyed = Instruction, watch = purlin_job_watch:heard(Pause, State#state.watch)},
    case Mode of run -> Heard; recall -> recall(Instruction, Heard); stop -> stop(Heard) end.

%% Starts the ranks whose count of restarts has changed, and at first all.
run_ranks(#{restarts := Restarts}, #state{obeyed = #{restarts := Restarts}} = State) ->
    State;
run_ranks(_Instruction, #state{phase = stopping} = State) ->
    State;
run_ranks(#{restarts := Restarts, rendezvous := Rendezvous}, #state{obeyed = #{restarts := Earlier}} = State) ->
    #{ranks := [First | _] = Ranks} = State#state.share,
    Run = fun(Rank, Acc) ->
        {Capture, Next} = capture_of(Rank, Acc),
        Place = #{rank => Rank, local_rank => Rank - First, restarts => restarts_of(Rank, Restarts)},
        purlin_log_capture:run(Capture, purlin_job_environment:of_rank(Place, Rendezvous, State#state.environment)),
        _ = Earlier =:= none andalso start_forwarder(Rank, Capture, Next),
        Next
    end,
    lists:foldl(Run, State#state{phase = running, kill_timer = none},
                [Rank || Rank <- Ranks, restarts_of(Rank, Restarts) =/= restarts_of(Rank, Earlier)]).

restarts_of(Rank, Restarts) when is_map(Restarts) -> maps:get(Rank, Restarts, 0);
restarts_of(_Rank, OfAll) -> OfAll.

capture_of(Rank, #state{captures = Captures} = State) when is_map_key(Rank, Captures) ->
    {map_get(Rank, Captures), State};
capture_of(Rank, #state{spec = #{ranks := Total, stdin := Reader, log_format := Format} = Spec} = State) ->
    Number = integer_to_binary(Rank),
    MaxWindow = case node(State#state.client) =:= node() of true -> ?LOCAL_WINDOW_BYTES; false -> ?MAX_WINDOW_BYTES end,
    Capture = purlin_log_capture:create(Spec#{
        socket => case State#state.socket_folder of none -> <<>>; Dir -> <<Dir/binary, $/, Number/binary>> end,
        files => State#state.files,
        json_files => Format =:= json,
        file_label => case Format of
                          text -> <<$[, Number/binary, "] ">>;
                          json -> purlin_log_console:json_start(Rank, purlin_log_capture:hostname())
                      end,
        window => max(?MIN_WINDOW_BYTES, min(MaxWindow, ?JOB_WINDOW_BYTES div Total)),
        restartable => map_get(max_restarts, Spec) > 0,
        takes_input => Rank =:= Reader,
        tee => persistent_term:get(purlin_tee, false)
    }),
    Input = case Rank of Reader -> purlin_job_input:start(Capture); _ -> State#state.input end,
    {Capture, State#state{captures = (State#state.captures)#{Rank => Capture}, input = Input}}.

start_forwarder(Rank, Capture, #state{spec = #{id := Id, name := Name, grace := Grace}, client = Client}) ->
    Plan = #{job => Id, rank => Rank, capture => Capture, client => Client, host => self()},
    purlin_channel_sup:start_forwarder([Name, integer_to_binary(Rank)], Grace,
                                       fun() -> purlin_log_forwarder:start_link(Plan) end).

recall(#{restarts := Restarts, rendezvous := Last}, State) ->
    _ = [tell({rendezvous, Restarts, Next}, State) || [_ | _] = Next <- [rendezvous(Last, State)]],
    terminate_ranks(recalling, State).

%%% Ending

stop(#state{phase = Phase} = State) when Phase =:= running; Phase =:= recalling ->
    each_capture(fun purlin_log_capture:retire/1, State),
    (terminate_ranks(stopping, State))#state{phase = stopping};
stop(State) ->
    State.

terminate_ranks(Phase, #state{phase = running, spec = #{grace := Grace}} = State) ->
    signal(sigterm, State),
    signal(sigcont, State),
    State#state{phase = Phase, kill_timer = erlang:start_timer(Grace, self(), kill)};
terminate_ranks(_Phase, State) ->
    State.

%% The reason goes ahead of each rank's exit.
halt_ranks(Why, State) ->
    each_capture(fun(Capture) -> purlin_log_capture:post(Capture, {halted, Why}) end, State),
    stop(State).

give_up(#state{spec = #{id := Id, name := Name}, client = Client} = State) ->
    logger:error("lost the launcher ~s of job ~ts (~s); stopping its ranks", [node(Client), Name, Id]),
    leave(gave_up, halt_ranks(launcher_lost, State)).

%% The pipes stay open until the ranks have had their time, so that their last words reach the files. After a
%% release, the SIGKILL is for whatever they left behind.
leave(Phase, #state{spec = #{grace := Grace}} = State) ->
    purlin_job_watch:stop(State#state.watch),
    erlang:send_after(Grace + ?TICK_MS, self(), retire),
    (stop(State))#state{phase = Phase}.

tidy(#state{files = Files, socket_folder = Folder, input = Input} = State) ->
    each_capture(fun purlin_log_capture:close/1, State),
    _ = Input =/= none andalso exit(Input, kill),
    _ = Files =/= none andalso purlin_log_capture:close_files(Files),
    _ = Folder =/= none andalso prim_file:del_dir(Folder),
    State#state{files = none, socket_folder = none, input = none}.

signal(Signal, State) -> each_capture(fun(Capture) -> purlin_log_capture:signal(Capture, Signal) end, State).

each_capture(Function, #state{captures = Captures}) -> lists:foreach(Function, maps:values(Captures)).
