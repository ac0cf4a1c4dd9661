%% A rank's OS process with its pipes, socket, recent lines and unacknowledged events. It belongs to the
%% job's host on that node, and outlives the rank's forwarder. The natives are in capture_natives.cpp; each
%% is atomic.
-module(purlin_log_capture).

-export([create/1, run/2, retire/1, read/2, status/1, watch/1, events/2, acknowledge/2, post/2, recent/2,
         set_streaming/2, answer/3, write_input/2, end_input/1, signal/2, close/1]).
-export([open_files/3, close_files/1, make_private_folder/0, hostname/0]).
-export_type([rank/0, capture/0, files/0, event/0, phase/0, recent/0, signal/0]).

-type rank() :: non_neg_integer().
-type capture() :: reference().
-type files() :: reference().
-type recent() :: [{Microseconds :: integer(), Lines :: binary()}].
-type signal() :: sighup | sigint | sigquit | sigkill | sigterm | sigusr1 | sigusr2 | sigcont | sigstop | sigtstp.
-type event() ::
    {started, OsPid :: pos_integer()}
    | {lines | prompt, purlin_stdio:stream(), Microseconds :: integer(), binary()}
    | {notice, binary()}
    | {flush_request, Request :: pos_integer()}
    | {halted, Why :: atom()}   % its node stops the rank without having been told to
    | {exited, Status :: integer(),
       #{cut_lines := non_neg_integer(), killed := boolean(), stdout | stderr := recent()}}.
-type phase() ::
    running
    | lingering     % the process has exited, but its pipes have not reached their end
    | exited        % it is time for read(_, last)
    | finished      % the `exited` event awaits acknowledgement, or the rank may be run again
    | done.

-spec create(#{command := [binary()], directory := binary(), socket := binary(), files := files() | none,
               file_label := binary(), max_line := pos_integer(), window := pos_integer(),
               json_files | restartable | takes_input | tty | tee | streaming := boolean(), _ => _}) -> capture().
create(_) -> erlang:nif_error(undef).

%% Starts the process with these variables and no others. If it is restartable, that can be done again after each
%% `exited` event. A failure to start shows in the events, as a notice and a status of 126 or 127.
-spec run(capture(), [{binary(), binary()}]) -> ok.
run(_, _) -> erlang:nif_error(undef).

%% Rules out restarts.
-spec retire(capture()) -> ok.
retire(_) -> erlang:nif_error(undef).

%% Turns output into events, and copies it to the files.
%%   some:    one batch from each source, if the window has room; the result tells how much there was
%%   prompt:  an unfinished line, if nothing has been read since this was last asked
%%   preview: the latest state of a line that is being redrawn
%%   all:     everything written so far, whatever the window
%%   last:    that, and if the process has exited, its unfinished lines; then it is finished
-spec read(capture(), some | prompt | preview | all | last) -> idle | trickle | flood.
read(_, _) -> erlang:nif_error(undef).

%% With the reads that would find something.
-spec status(capture()) -> {phase(), [prompt | preview]}.
status(_) -> erlang:nif_error(undef).

%% The caller is sent `readable` once: when the process starts or exits, or when there is output and the
%% window had room at this call.
-spec watch(capture()) -> ok.
watch(_) -> erlang:nif_error(undef).

%% Events are numbered from 0.
-spec events(capture(), From :: non_neg_integer()) -> [event()].
events(_, _) -> erlang:nif_error(undef).

-spec acknowledge(capture(), Upto :: non_neg_integer()) -> ok.
acknowledge(_, _) -> erlang:nif_error(undef).

-spec post(capture(), event()) -> ok.
post(_, _) -> erlang:nif_error(undef).

-spec recent(capture(), purlin_stdio:stream()) -> recent().
recent(_, _) -> erlang:nif_error(undef).

%% While it is off, lines reach the files and the recent lines but make no events.
-spec set_streaming(capture(), boolean()) -> ok.
set_streaming(_, _) -> erlang:nif_error(undef).

%% Answers a flush_request, unless that has been done.
-spec answer(capture(), Request :: pos_integer(), Frame :: binary()) -> ok.
answer(_, _, _) -> erlang:nif_error(undef).

%% Gives the rank's stdin as many bytes as it has room for.
-spec write_input(capture(), binary()) -> Count :: non_neg_integer().
write_input(_, _) -> erlang:nif_error(undef).

%% A pipe stays at its end. On a terminal, one read finds it.
-spec end_input(capture()) -> ok.
end_input(_) -> erlang:nif_error(undef).

%% Signals the whole process group.
-spec signal(capture(), signal()) -> ok.
signal(_, _) -> erlang:nif_error(undef).

%% Closes the pipes and the socket, and forgets the events.
-spec close(capture()) -> ok.
close(_) -> erlang:nif_error(undef).

%% Creates Stem.stdout and Stem.stderr. A MaxSize of 0 means no rotation.
-spec open_files(Stem :: binary(), MaxSize :: non_neg_integer(), Keep :: non_neg_integer()) ->
    {ok, files()} | {error, binary()}.
open_files(_, _, _) -> erlang:nif_error(undef).

-spec close_files(files()) -> ok.
close_files(_) -> erlang:nif_error(undef).

%% A new temporary folder that only this user may enter.
-spec make_private_folder() -> {ok, binary()} | {error, binary()}.
make_private_folder() -> erlang:nif_error(undef).

%% Unlike inet:gethostname/0, it opens no socket.
-spec hostname() -> binary().
hostname() -> erlang:nif_error(undef).
