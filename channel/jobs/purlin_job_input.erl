%% Writes to a rank's stdin, from the rank's node. The sender waits until the rank has room, so at most one piece
%% is on its way; and it asks again after a cut link, so each piece has a tag by which a repeat is known.
-module(purlin_job_input).

-export([start/1, send/3]).

-include("purlin_job.hrl").

-define(LONGEST_RETRY_MS, 64).

%% For the job's host, with which it ends.
-spec start(purlin_log_capture:capture()) -> pid().
start(Capture) ->
    Host = self(),
    spawn(fun() -> _ = monitor(process, Host), serve(Capture, none, infinity) end).

%% IsOver says whether there is no point in asking again.
-spec send(pid(), binary() | eof, IsOver :: fun(() -> boolean())) -> ok | closed.
send(Writer, Piece, IsOver) -> send(Writer, make_ref(), Piece, IsOver).

send(Writer, Tag, Piece, IsOver) ->
    try
        gen_server:call(Writer, {Tag, Piece}, infinity)
    catch
        exit:{{nodedown, _}, _} ->
            timer:sleep(?TICK_MS),
            case IsOver() of true -> closed; false -> send(Writer, Tag, Piece, IsOver) end;
        exit:_ ->
            closed
    end.

serve(Capture, Last, Repeat) ->
    receive
        {'$gen_call', From, {Tag, Piece}} ->
            _ = Tag =:= Last orelse write(Capture, Piece, 1),
            gen_server:reply(From, ok),
            serve(Capture, Tag, case Piece of eof -> ?TICK_MS; _ -> Repeat end);
        {'DOWN', _, process, _Host, _} ->
            ok
    after Repeat ->
        %% A terminal's input has no lasting end.
        purlin_log_capture:end_input(Capture),
        serve(Capture, Last, Repeat)
    end.

write(Capture, eof, _Pause) ->
    purlin_log_capture:end_input(Capture);
write(_Capture, <<>>, _Pause) ->
    ok;
write(Capture, Bytes, Pause) ->
    case purlin_log_capture:write_input(Capture, Bytes) of
        0 ->
            receive {'DOWN', _, process, _Host, _} -> exit(normal) after Pause -> ok end,
            write(Capture, Bytes, min(2 * Pause, ?LONGEST_RETRY_MS));
        Count ->
            write(Capture, binary_part(Bytes, Count, byte_size(Bytes) - Count), 1)
    end.
