%% Where a job's lines end up: the node's console, a process, or nowhere. It runs in the job's outlet, and makes that
%% wait while the sink is full.
-module(purlin_log_sink).

-export([open/2, write/2, settle/1, begin_push/1, push_always/1]).
-export_type([sink/0, item/0, source/0]).

%% A process is full at its max_pending messages, or when those may take up this much.
-define(MAX_PENDING_BYTES, (64 bsl 20)).
%% What a line takes up as a list element, besides its text.
-define(LINE_OVERHEAD, 48).

-type source() :: #{rank := purlin_log_capture:rank(), host := binary(), os_pid := non_neg_integer(),
                    stream := purlin_stdio:stream(), time := Microseconds :: integer(), count => pos_integer()}.
-type item() :: {lines | prompt, source(), binary()} | {notice, binary()}.

-record(process, {
    pid :: pid(),
    job :: pid(),
    max_pending :: pos_integer(),
    %% The sizes of the messages that may still be in the mailbox, oldest first.
    sizes = queue:new() :: queue:queue(non_neg_integer()),
    count = 0 :: non_neg_integer(),
    bytes = 0 :: non_neg_integer()
}).

-opaque sink() :: {console, purlin_log_console:style()} | #process{} | none.

%% The caller gets a 'DOWN' message if a sink process dies.
-spec open(Job :: pid(), #{sink := pid() | console | none, atom() => term()}) -> sink().
open(_Job, #{sink := none}) ->
    none;
open(_Job, #{sink := console} = Spec) ->
    {console, purlin_log_console:style(Spec)};
open(Job, #{sink := Pid, max_pending := MaxPending}) ->
    _ = monitor(process, Pid),
    #process{pid = Pid, job = Job, max_pending = MaxPending}.

-spec write([item()], sink()) -> {ok, sink()} | {error, atom()}.
write(_Items, none) ->
    {ok, none};
write(Items, {console, Style}) ->
    {Pieces, Next} = purlin_log_console:pieces(Items, Style),
    case purlin_stdio:write(Pieces) of ok -> {ok, {console, Next}}; Error -> Error end;
write(Items, Sink) ->
    {ok, lists:foldl(fun send/2, Sink, Items)}.

%% Lifts the bound of the outlet's sink until a matching settle/1. The token simply lies in the outlet's
%% mailbox, where a wait for room sees it.
-spec begin_push(Outlet :: pid()) -> ok.
begin_push(Outlet) ->
    Outlet ! {push, once},
    ok.

-spec push_always(Outlet :: pid()) -> ok.
push_always(Outlet) ->
    Outlet ! {push, always},
    ok.

%% Returns when what was written is in the sink's hands, and ends one push.
-spec settle(sink() | failed) -> ok.
settle(Sink) ->
    %% The answer to a question comes after the messages that were sent before it.
    _ = is_record(Sink, process) andalso purlin_mailbox:length(Sink#process.pid),
    receive {push, once} -> ok end.

send({notice, Text}, #process{pid = Pid, job = Job} = Sink) ->
    Pid ! {purlin_log_notice, Job, Text},
    Sink;
send({prompt, Source, Text}, #process{pid = Pid, job = Job} = Sink) ->
    Pid ! {purlin_log_prompt, Job, Source, Text},
    Sink;
send({lines, Source, Block}, Before) ->
    #process{pid = Pid, job = Job, sizes = Sizes, count = Count, bytes = Bytes} = Sink = await_room(Before, 0),
    Lines = purlin_lines:split(Block),
    Pid ! {purlin_log, Job, Source, Lines},
    Size = byte_size(Block) + ?LINE_OVERHEAD * length(Lines),
    Sink#process{sizes = queue:in(Size, Sizes), count = Count + 1, bytes = Bytes + Size}.

await_room(#process{pid = Pid} = Before, Polls) ->
    case has_room(Before) of
        true ->
            Before;
        false ->
            Sink = forget_all_but(purlin_mailbox:length(Pid), Before),
            case has_room(Sink) orelse is_pushed(purlin_mailbox:poll_delay(Polls)) of
                true -> Sink;
                false -> await_room(Sink, Polls + 1)
            end
    end.

has_room(#process{count = Count, bytes = Bytes, max_pending = Max}) ->
    Count < Max andalso Bytes < ?MAX_PENDING_BYTES.

forget_all_but(Kept, #process{sizes = Sizes, count = Count, bytes = Bytes} = Sink) when Count > Kept ->
    {{value, Size}, Rest} = queue:out(Sizes),
    forget_all_but(Kept, Sink#process{sizes = Rest, count = Count - 1, bytes = Bytes - Size});
forget_all_but(_Kept, Sink) ->
    Sink.

is_pushed(Timeout) ->
    receive
        {push, _} = Token ->
            self() ! Token,
            true
    after Timeout ->
        false
    end.
