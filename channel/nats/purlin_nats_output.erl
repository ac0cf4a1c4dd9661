%% What is queued for one client. It is part of the connection's state; the writing is left to a process of
%% its own, as that may wait for the client.
-module(purlin_nats_output).

-export([new/2, add/3, add_last/2, flush/1, on_written/1, check_progress/2, finish/1, fitting/1, is_slow/1]).
-export_type([output/0, transport/0]).

-define(CHUNK_BYTES, (256 bsl 10)).
%% Past an eighth of the bound, each chunk waits this long for the client. That holds publishers back for a
%% client that is nearly fast enough, and only briefly for one that is not.
-define(STALL_MS, 12).
-define(POLL_MS, 50).

-type transport() :: {gen_tcp, gen_tcp:socket()} | {ssl, ssl:sslsocket()}.

-record(output, {
    writer :: pid(),
    limits :: purlin_nats:limits(),
    %% Not yet encoded, newest first.
    staged = [] :: [purlin_nats_wire:item()],
    staged_bytes = 0 :: non_neg_integer(),
    %% Each holds whole frames. The one that is being written has left the queue, and is still counted.
    chunks = queue:new() :: queue:queue(binary()),
    queued_bytes = 0 :: non_neg_integer(),
    writing = 0 :: non_neg_integer(),
    writes = 0 :: non_neg_integer(),
    watched = false :: boolean(),
    is_slow = false :: boolean()
}).

-opaque output() :: #output{}.

%% The caller will get `written` for on_written/1, and {progress, Writes} for check_progress/2.
-spec new(transport(), purlin_nats:limits()) -> output().
new(Transport, Limits) ->
    Connection = self(),
    #output{writer = spawn_link(fun() -> write(Connection, Transport) end), limits = Limits}.

write(Connection, {Module, Socket} = Transport) ->
    receive
        {write, Chunks} ->
            Module:send(Socket, Chunks) =:= ok orelse exit({shutdown, lost}),
            Connection ! written,
            write(Connection, Transport);
        finish ->
            await_sent(Transport),
            _ = Module:shutdown(Socket, write)
    end.

await_sent({Module, Socket} = Transport) ->
    Statistics = case Module of gen_tcp -> inet; ssl -> ssl end,
    case Statistics:getstat(Socket, [send_pend]) of
        {ok, [{send_pend, Bytes}]} when Bytes > 0 -> timer:sleep(?POLL_MS), await_sent(Transport);
        _ -> ok
    end.

%% Bytes is about its size.
-spec add(purlin_nats_wire:item(), non_neg_integer(), output()) -> output().
add(_Item, _Bytes, #output{is_slow = true} = Output) ->
    Output;
add(Item, Bytes, #output{staged = Staged, staged_bytes = Before} = Output) when Before + Bytes < ?CHUNK_BYTES ->
    Output#output{staged = [Item | Staged], staged_bytes = Before + Bytes};
add(_Item, _Bytes, #output{queued_bytes = Queued, limits = #{queued_bytes := Most}} = Output) when Queued > Most ->
    give_up(Output);
add(Item, Bytes, #output{staged = Staged} = Output) ->
    Queued = start_write(encode(Output#output{staged = [Item | Staged]})),
    %% What waits in the mailbox takes memory too.
    {message_queue_len, Waiting} = process_info(self(), message_queue_len),
    case Waiting * Bytes > 8 * maps:get(queued_bytes, Output#output.limits) of
        true -> Queued;
        false -> stall(max(1, Bytes div ?CHUNK_BYTES), Queued)
    end.

stall(Turns, #output{queued_bytes = Queued, limits = #{queued_bytes := Most}} = Output)
  when Turns > 0, Queued > Most div 8 ->
    receive written -> stall(Turns, on_written(Output)) after ?STALL_MS -> stall(Turns - 1, Output) end;
stall(_Turns, Output) ->
    Output.

%% Whatever the bound.
-spec add_last(binary(), output()) -> output().
add_last(Text, #output{staged = Staged} = Output) -> Output#output{staged = [Text | Staged]}.

%% How many things of that size fit in a chunk.
-spec fitting(Bytes :: pos_integer()) -> non_neg_integer().
fitting(Bytes) -> ?CHUNK_BYTES div Bytes.

%% Whether the client is too far behind. All that was queued for it is then gone, and no more is taken.
-spec is_slow(output()) -> boolean().
is_slow(#output{is_slow = IsSlow}) -> IsSlow.

%% For when the connection has nothing else to do.
-spec flush(output()) -> output().
flush(#output{writing = 0} = Output) -> start_write(encode(Output));
flush(Output) -> Output.

-spec on_written(output()) -> output().
on_written(#output{queued_bytes = Queued, writing = Written, writes = Writes} = Output) ->
    start_write(Output#output{queued_bytes = Queued - Written, writing = 0, writes = Writes + 1}).

-spec check_progress(non_neg_integer(), output()) -> output().
check_progress(_Writes, #output{writing = 0} = Output) -> Output#output{watched = false};
check_progress(Writes, #output{writes = Writes} = Output) -> give_up(Output);
check_progress(_Writes, Output) -> watch(Output#output{watched = false}).

give_up(Output) -> Output#output{is_slow = true, staged = [], staged_bytes = 0, chunks = queue:new()}.

%% Has the rest written, and then the end of the stream. Returns the process that does so.
-spec finish(output()) -> pid().
finish(Output) ->
    #output{writer = Writer, chunks = Chunks} = encode(Output),
    Writer ! {write, queue:to_list(Chunks)},
    Writer ! finish,
    Writer.

encode(#output{staged = []} = Output) ->
    Output;
encode(#output{staged = Staged, chunks = Chunks, queued_bytes = Queued} = Output) ->
    Chunk = purlin_nats_wire:encode(lists:reverse(Staged)),
    Output#output{staged = [], staged_bytes = 0, chunks = queue:in(Chunk, Chunks),
                  queued_bytes = Queued + byte_size(Chunk)}.

start_write(#output{writing = 0, writer = Writer, chunks = Chunks} = Output) ->
    case queue:out(Chunks) of
        {{value, <<>>}, Rest} ->
            start_write(Output#output{chunks = Rest});
        {{value, Chunk}, Rest} ->
            Writer ! {write, Chunk},
            watch(Output#output{chunks = Rest, writing = byte_size(Chunk)});
        {empty, _} ->
            Output
    end;
start_write(Output) ->
    Output.

watch(#output{watched = false, writes = Writes, limits = #{write_ms := Patience}} = Output) ->
    erlang:send_after(Patience, self(), {progress, Writes}),
    Output#output{watched = true};
watch(Output) ->
    Output.
