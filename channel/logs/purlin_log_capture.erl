%% A rank's OS process with its pipes, socket, recent lines and unacknowledged events. It belongs to the
%% job's host on that node, and outlives the rank's forwarder. The natives are in capture_natives.cpp; each
%% is atomic.
-module(purlin_log_capture).

-export([start/1, read/2, status/1, watch/1, events/2, acknowledge/2, recent/2, set_streaming/2, answer/3,
         signal/2, close/1]).
-export([open_files/3, close_files/1, make_private_folder/0, hostname/0]).
-export_type([rank/0, capture/0, files/0, event/0, phase/0]).

-type rank() :: non_neg_integer().
-type capture() :: reference().
-type files() :: reference().
-type event() ::
    {started, OsPid :: pos_integer()}
    | {lines, purlin_stdio:stream(), Microseconds :: integer(), binary()}
    | {notice, binary()}
    | {flush_request, Request :: pos_integer()}
    | {restarted, Status :: integer(), Restarts :: pos_integer()}
    | {exited, Status :: integer(), CutLines :: non_neg_integer(), #{purlin_stdio:stream() => binary()}}.
-type phase() ::
    running
    | lingering     % the process has exited, but its pipes have not reached their end
    | exited        % it is time for read(_, last)
    | finished      % the `exited` event awaits acknowledgement
    | done.

%% A failure to start shows in the events, as a notice and a status of 126 or 127.
-spec start(#{command := [binary()], env := [{binary(), binary() | false}], directory := binary(),
              socket := binary(), files := files() | none, file_label := binary(),
              max_line := pos_integer(), window := pos_integer(), max_restarts := non_neg_integer(),
              tty := boolean(), tee := boolean(), streaming := boolean(), _ => _}) -> capture().
start(_) -> erlang:nif_error(undef).

%% Turns output into events, and copies it to the files.
%%   some:    one batch from each source, if the window has room; the result tells how much there was
%%   preview: the latest state of a line that is being redrawn
%%   all:     everything written so far, whatever the window
%%   last:    that, and if the process has exited, its unfinished lines; then it is restarted or finished
-spec read(capture(), some | preview | all | last) -> idle | trickle | flood.
read(_, _) -> erlang:nif_error(undef).

-spec status(capture()) -> {phase(), HasPreview :: boolean()}.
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

-spec recent(capture(), purlin_stdio:stream()) -> binary().
recent(_, _) -> erlang:nif_error(undef).

%% While it is off, lines reach the files and the recent lines but make no events.
-spec set_streaming(capture(), boolean()) -> ok.
set_streaming(_, _) -> erlang:nif_error(undef).

%% Answers a flush_request, unless that has been done.
-spec answer(capture(), Request :: pos_integer(), Frame :: binary()) -> ok.
answer(_, _, _) -> erlang:nif_error(undef).

%% Signals the whole process group, and rules out restarts.
-spec signal(capture(), term | kill) -> ok.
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
